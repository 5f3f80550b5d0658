"""Whether the wave that was found for a beam may be used."""

from collections.abc import Iterator

import numpy as np

from distpr.fitting.verdict import EXACT, FAIR, GOOD, GRADES, POOR
from distpr.holography.beam.comparison import Residual
from distpr.holography.beam.figures import Figures
from distpr.holography.keys import HolographyKeys
from distpr.schema.problem import Verdict

GOOD_MISS = 0.05
"""The share of a plane's intensity, beyond noise, that a good fit may miss."""
FAIR_MISS = 0.15
"""The share that a fair fit may miss: about what a Gaussian does that is 16% too wide."""
PURE = 0.98
"""A mixture with this share of its light in one mode is as good as one wave."""
NEARLY_PURE = 0.9
"""With this share, one wave still stands for that mode."""
ALIKE = 1.5
"""Two fits are about as good if their squared residuals lie within this factor."""
LEAST_GOUY_SPAN = np.pi / 4
"""The Gouy phase that the planes must span: that from the waist to one Rayleigh range."""


def judge_beam(
    figures: Figures, residual: Residual, keys: HolographyKeys, *, is_free: bool
) -> Verdict:
    """Return the worst grade of the tests below, with their advice, the gravest first.

    The wave `is_free` if it was not confined to modes.
    """
    findings = [
        *_judge_coherence(figures, residual),
        _judge_fit(figures, residual, keys.used_planes),
        *_judge_reach(figures, keys.shape),
    ]
    if is_free:
        advice = (
            "The beam has too much detail for modes, and a free wave takes noise for faint light. "
            "So its second moments and M2 may be far too large."
        )
        findings.append(Verdict(FAIR, advice))
    findings.sort(key=lambda each: -GRADES.index(each.grade))
    grade = findings[0].grade
    told = [each.advice for each in findings if each.grade != GOOD or grade != POOR]
    return Verdict(grade, " ".join(told))


def _judge_fit(figures: Figures, residual: Residual, planes: list[int]) -> Verdict:
    """Grade how much of the frames the wave explains."""
    worst, share = planes[residual.missed.argmax()], residual.missed.max()
    if share <= EXACT:
        return Verdict(GOOD, "One wave explains the frames to their noise.")
    finding = (
        f"Beyond the noise, the wave misses {min(share, 1):.1%} of the light in plane {worst}."
    )
    if share <= GOOD_MISS:
        return Verdict(GOOD, finding)
    if (figures.measured_m2 < 1).any():
        finding += (
            f" The frames' own M2 is {np.nanmin(figures.measured_m2):.2f}, and no light has less "
            "than 1."
        )
    advice = (
        "Check the pixel, the wavelength and the distances, and look for ghosts and clipped "
        "pixels. If light leaves the frame, raise optics.padding."
    )
    if share <= FAIR_MISS:
        advice = f"Trust the radii more than M2, which faint light sways. {advice}"
    return Verdict(FAIR if share <= FAIR_MISS else POOR, f"{finding} {advice}")


def _judge_coherence(figures: Figures, residual: Residual) -> Iterator[Verdict]:
    """Yield a warning if modes that do not interfere explain the frames as well as the wave."""
    squares, purities = np.transpose(figures.mixtures)
    purity, is_better = purities.prod(), squares.sum() < figures.squares and residual.excess > 0
    if purity >= (PURE if is_better else NEARLY_PURE) or squares.sum() > ALIKE * figures.squares:
        return
    if purity >= NEARLY_PURE:
        yield Verdict(
            FAIR,
            f"The beam seems partially coherent, with {1 - purity:.0%} of its light in modes that "
            "do not interfere with the strongest. Prefer beam/measured_m2 to the wave's M2.",
        )
    elif is_better:
        yield Verdict(
            POOR,
            "The beam is partially coherent: several modes that do not interfere explain the "
            "frames better than any one wave that was found. Do not use the field, or the wave's "
            "radii and M2. The frames' own, beam/measured_radius and beam/measured_m2, hold "
            "for any light.",
        )
    else:
        yield Verdict(
            FAIR,
            "Several modes that do not interfere would give much the same frames. The radii and M2 "
            "hold either way, but the phase only if the beam is known to be coherent. Even then "
            "the frames do not show which way a vortex turns.",
        )


def _judge_reach(figures: Figures, frame: tuple[int, int]) -> Iterator[Verdict]:
    """Yield a warning if the planes show too little of the caustic, or lie far from distance 0."""
    if not all(each.gouy_span(figures.distances) >= LEAST_GOUY_SPAN for each in figures.caustics):
        yield Verdict(
            FAIR,
            "The beam changes too little over these planes to settle its waist and M2. Take some "
            "within a Rayleigh range of the waist, and some beyond two.",
        )
    radii = np.array([each.radii(np.zeros(1))[0] for each in figures.caustics])
    if (2 * radii > frame).any():
        yield Verdict(
            FAIR,
            "At distance 0 the beam is wider than the frame, so the stored field is cut or wraps "
            "around. Count optics.distance from one of the planes.",
        )
