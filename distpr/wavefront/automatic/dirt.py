"""The candidate of a dirty ground: a pattern under the source that the focus does not change."""

import numpy as np

from distpr.detector.ground import box_of, common_ground, trust, within
from distpr.solvers.milestones import announce
from distpr.wavefront.automatic.candidates import FREER
from distpr.wavefront.automatic.selection import Chosen
from distpr.wavefront.chain.chain import Estimate
from distpr.wavefront.chain.comparison import Comparison
from distpr.wavefront.chain.fitter import ROUGH_SHARE, Fitter

LEAST_PLANES = 4
"""Two planes to find the ground, and two to bear it out."""
MOST_TURNS = 12
"""The most turns of fitting the ground and the wavefront, which pull on each other."""
LEAST_GAIN = 0.01
"""The share of the chi-square that a turn must gain, or be the last."""


def _residuals(fitter: Fitter, estimate: Estimate) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Return what the exact model leaves of each stamp, and the weights of that as a ground."""
    predicted = fitter.exact.predict(estimate)
    pairs = [(stamp, predicted[number]) for number, stamp in enumerate(fitter.stamps)]
    return [s.intensity - p.model for s, p in pairs], [trust(s, p.signal) for s, p in pairs]


def has_dirty_ground(fitter: Fitter, estimate: Estimate) -> bool:
    """Whether the ground that the far planes show halves what is unexplained in the near ones.

    A fault of the model looks different near the focus and far from it, and so cannot pass.
    """
    stamps, framing = fitter.stamps, fitter.instrument.framing
    may_be = fitter.settings.fit is None and fitter.shows_noise and framing.source_count == 1
    if not may_be or len(stamps) < LEAST_PLANES:
        return False
    residuals, weights = _residuals(fitter, estimate)
    near, far = np.array_split(np.argsort(fitter.instrument.extents.rays, kind="stable"), 2)
    box = box_of(stamps)
    ground = common_ground(stamps, residuals, [w * (n in far) for n, w in enumerate(weights)], box)
    before, after, noise, pixels = np.sum(
        [
            [
                np.vdot(weights[n], residuals[n] ** 2),
                np.vdot(weights[n], (residuals[n] - ground[within(stamps[n], box)]) ** 2),
                np.vdot(weights[n], stamps[n].variance(stamps[n].intensity)),
                np.count_nonzero(weights[n]),
            ]
            for n in near
        ],
        axis=0,
    )
    return bool(FREER * (max(after - noise, 0) + 3 * np.sqrt(2 * pixels)) < before - noise)


def may_be_all_dirt(fitter: Fitter, comparison: Comparison) -> bool:
    """Whether a picture that is the same in all planes halves what a model leaves unexplained.

    A wavefront that is large enough can mimic any blotch, since the defocus then hardly changes it.
    """
    sources, still, freedom = fitter.instrument.framing.sources, 0.0, 0.0
    for source in np.unique(sources):
        stamps = [each for each, own in zip(fitter.stamps, sources, strict=True) if own == source]
        box = box_of(stamps)
        sums = np.zeros((4, *map(len, box)))
        for stamp in stamps:
            weights = (stamp.used_weights > 0) / stamp.variance(stamp.intensity)
            light = stamp.intensity - np.median(stamp.intensity)
            sums[:, *within(stamp, box)] += (
                weights > 0,
                weights,
                weights * light,
                weights * light**2,
            )
        counts, weight, first, second = sums[:, sums[0] > 1]
        still, freedom = still + np.sum(second - first**2 / weight), freedom + np.sum(counts - 1)
    return bool(freedom) and FREER * (still / freedom - 1) < comparison.reduced - 1


def add_to_ground(fitter: Fitter, estimate: Estimate) -> None:
    """Let the fitter believe that all which the planes' residuals have in common is ground."""
    more = common_ground(fitter.stamps, *_residuals(fitter, estimate), box_of(fitter.stamps))
    ground = (more + np.array(fitter.beliefs.ground or 0.0)).astype(np.float32)
    fitter.believe(fitter.beliefs._replace(ground=ground.tolist()))


def settle_ground(fitter: Fitter, chosen: Chosen) -> Chosen:
    """Fit the ground and the wavefront by turns, until neither gains much."""
    estimate, free, matrix, comparison = chosen
    for turn in range(MOST_TURNS):
        announce(f"fitting a dirty ground, turn {turn + 1}")
        add_to_ground(fitter, estimate)
        estimate = fitter.fit(
            fitter.draft, estimate, free, least_share=ROUGH_SHARE, matrix=matrix
        ).estimate
        before, comparison = comparison, fitter.reassess(estimate)
        if comparison.reduced > (1 - LEAST_GAIN) * before.reduced:
            break
    return Chosen(estimate, free, matrix, comparison)
