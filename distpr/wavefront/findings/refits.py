"""Whole refits of the answer, side by side: on each half of the data, with less freedom, with more.

Where the model misses the data by more than the noise, Fisher's information says little. How far
these refits lie apart says more.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy import ndimage

from distpr.contest.dealing import side_by_side
from distpr.contest.record import Tried
from distpr.detector.ground import DISTRUST, box_of, trust, within
from distpr.detector.stamps import Stamp
from distpr.wavefront.automatic.candidates import rms
from distpr.wavefront.automatic.refit import Refit, Refitter
from distpr.wavefront.automatic.search import FIRST_BLUR, phase_between
from distpr.wavefront.chain.chain import Estimate
from distpr.wavefront.chain.comparison import BLOTCH, Comparison, uneven_ground
from distpr.wavefront.chain.folds import Folds
from distpr.wavefront.chain.parts import halvings, only
from distpr.wavefront.chain.start import (
    DEFOCUS,
    PRIMARY_SPHERICAL,
    SECONDARY_SPHERICAL,
    other_modes,
    with_phase,
    zernikes,
    zernikes_above,
)
from distpr.wavefront.findings.verdict import LARGE_MISFIT
from distpr.wavefront.geometry.phase_maps import MODES

LESS, MORE, PERFECT = "fewer modes", "all terms", "a blurred perfect lens"
SHAPE = 0.1
"""A share of an image's radius. The low modes make no finer features than that."""
IMAGE_EDGE = 0.05
"""The share of its peak at which an image ends."""
DOUBT = 0.5
"""The share of a shift by more or less freedom that counts as error. Either fit may be the one that
soaks up what the model lacks, so the truth is taken to lie in between."""


@dataclass(frozen=True)
class Spread:
    """How the refits lie about the answer. Each shift is a vector of the unknowns.

    Attributes:
        of_halves: for each halving, half the shift from one half's fit to the other's. That is as
            large as the error of a fit to both.
        of_freedom: the shifts by less and by more freedom, as far as they count as error.
        of_pixels: the RMS error, in radians, that the halves show of a pixel-wise phase.
        unexplained: the answer's misfit over that of a blurred perfect lens, where that was tried.
    """

    of_halves: list[np.ndarray] = field(default_factory=list)
    of_freedom: list[np.ndarray] = field(default_factory=list)
    of_pixels: float = 0.0
    unexplained: float = 0.0
    tried: list[Tried] = field(default_factory=list)


def refit_answer(refit: Refitter, free: np.ndarray, freest: np.ndarray, folds: Folds) -> Spread:
    """Make the refits, and return their spread. Collective.

    `freest` masks the unknowns with all the terms that were not chosen, which `folds` must cover.
    """
    fitter, answer = refit.fitter, refit.answer
    seen, matrix = Comparison.of(fitter.stamps, refit.predicted), folds.matrix(free)
    splits = halvings(fitter.stamps, fitter.instrument.framing)
    tasks: dict[str, Callable[[], Refit]] = {}
    for name, part in splits.items():
        for side in ("even", "odd"):
            stamps = only(fitter.stamps, part, inside=side == "even")
            tasks[f"{side} {name}"] = partial(refit, answer, free, stamps=stamps, matrix=matrix / 2)
    freedoms = _other_freedoms(refit, free, freest)
    for name, own in freedoms.items():
        start = _held_at_zero(refit, free & ~own, own)
        tasks[name] = partial(refit, start, own, matrix=folds.matrix(own))
    grounds = _other_grounds(refit)
    for name, stamps in grounds.items():
        tasks[name] = partial(refit, answer, free, stamps=stamps, matrix=matrix)
    if seen.misfit > LARGE_MISFIT and fitter.instrument.optics.keys.is_automatic(fitter.settings):
        tasks[PERFECT] = _perfect_lens(refit, free)
    found = side_by_side(
        fitter.planner.comm, "refitting", [*tasks.values()], lambda plain: Refit(*plain)
    )
    fits, chain = dict(zip(tasks, found, strict=True)), fitter.draft

    def shift(one: Estimate, other: Estimate, compared: np.ndarray) -> np.ndarray:
        """Return the unknowns' change, with the phase's taken up by the `compared` modes."""
        rest = (one.values - other.values) * ~fitter.parameters.named("modes")
        phase = phase_between(chain, one, other)
        return with_phase(fitter.instrument, chain.pupil, rest, phase, compared)

    def gap(one: Estimate, other: Estimate) -> float:
        return rms(chain.pupil, phase_between(chain, one, other))

    pairs = [(fits[f"even {name}"].estimate, fits[f"odd {name}"].estimate) for name in splits]
    is_pixel_wise = answer.remainder is not None
    table = free | (zernikes(fitter.instrument, 2, MODES) & is_pixel_wise)
    # A fit that explains much less than the answer is that much less to be believed.
    credit = {name: min(1, (seen.excess + 1) / (fits[name].excess + 1)) for name in freedoms}
    of_freedom = [
        DOUBT * credit[name] * shift(fits[name].estimate, answer, free & own)
        for name, own in freedoms.items()
    ]
    of_pixels = 0.0
    if (
        is_pixel_wise
    ):  # The halves' descents go on where the answer's stopped: that is more freedom.
        halves = [each for pair in pairs for each in pair]
        of_freedom.append(DOUBT * np.mean([shift(each, answer, table) for each in halves], axis=0))
        apart = np.mean([gap(*pair) ** 2 for pair in pairs]) / 4
        onward = max(np.mean([gap(each, answer) ** 2 for each in halves]) - apart, 0)
        of_pixels = float(np.sqrt(apart + DOUBT**2 * onward))
    of_freedom += [shift(fits[name].estimate, answer, table) for name in grounds]
    return Spread(
        of_halves=[shift(*pair, table) / 2 for pair in pairs],
        of_freedom=of_freedom,
        of_pixels=of_pixels,
        unexplained=_unexplained(refit, fits[PERFECT]) if PERFECT in fits else 0.0,
        tried=[Tried(n, e.chi_square, gap(e.estimate, answer), "refit") for n, e in fits.items()],
    )


def _unexplained(refit: Refitter, perfect: Refit) -> float:
    """Return the answer's misfit of the images' shapes, over that of a blurred perfect lens.

    Finer detail, such as a mirror's ripple, is beyond both, and would make them seem alike. So is
    light beside the images, such as a ghost or dirt.
    """
    fitter, misfits = refit.fitter, np.zeros(2)
    radii = fitter.instrument.extents.light * fitter.sampling
    both = refit.predicted, fitter.exact.predict(perfect.estimate)
    for number, stamp in enumerate(fitter.stamps):
        light = np.maximum(*(each[number].signal for each in both))
        is_used = (stamp.used_weights > 0) & (light > IMAGE_EDGE * light.max())
        weights = is_used / np.sqrt(stamp.variance(stamp.intensity))
        deviates = [weights * (stamp.intensity - each[number].model) for each in both]
        smooth = ndimage.gaussian_filter(deviates, SHAPE * radii[number], axes=(1, 2))
        misfits += np.square(smooth).sum(axis=(1, 2))
    return float(misfits[0] / max(misfits[1], 1e-300))


def _other_grounds(refit: Refitter) -> dict[str, list[Stamp]]:
    """Return the stamps on another ground, if theirs is uneven.

    The wavefront can mimic a part of that, and does so alike in both halves of the data.
    """
    stamps, predicted = refit.fitter.stamps, refit.predicted
    if refit.fitter.beliefs.ground:
        ground, box = DISTRUST * np.array(refit.fitter.beliefs.ground), box_of(stamps)
        return {
            "a tenth of the ground left in": [s.without(-ground[within(s, box)]) for s in stamps]
        }
    if not uneven_ground(stamps, predicted):
        return {}
    evened = []
    for number, stamp in enumerate(stamps):
        weight = trust(stamp, predicted[number].signal)
        maps = [weight * (stamp.intensity - predicted[number].model), weight]
        total, weight = ndimage.gaussian_filter(maps, BLOTCH / 2, axes=(1, 2))
        evened.append(stamp.without(total / np.maximum(weight, 1e-30)))
    return {"blotches taken off": evened}


def _other_freedoms(refit: Refitter, free: np.ndarray, freest: np.ndarray) -> dict[str, np.ndarray]:
    """Return masks of less freedom and of more, where `auto` could have chosen them."""
    fitter, instrument = refit.fitter, refit.fitter.instrument
    if refit.answer.remainder is not None:
        return {}
    freedoms = {MORE: freest}
    if instrument.optics.keys.basis_for(fitter.settings) == ("auto",):
        sets = (
            zernikes_above(instrument, n) for n in (MODES, SECONDARY_SPHERICAL, PRIMARY_SPHERICAL)
        )
        freedoms[LESS] = free & ~next(each for each in sets if (each & free).any())
    return {name: own for name, own in freedoms.items() if (own != free).any()}


def _held_at_zero(refit: Refitter, dropped: np.ndarray, free: np.ndarray) -> Estimate:
    """Return the answer without some modes, of which the `free` ones take up what they can."""
    instrument, values = refit.fitter.instrument, refit.answer.values
    stage = refit.fitter.draft.pupil
    phase = stage.aberration(instrument.parameters.input("modes", values * dropped))
    return Estimate(with_phase(instrument, stage, values * ~dropped, phase, free))


def _perfect_lens(refit: Refitter, free: np.ndarray) -> Callable[[], Refit]:
    """Return the task that fits a blur, and no aberration but the focus."""
    fitter, instrument = refit.fitter, refit.fitter.instrument
    blur, values = fitter.parameters.named("blur"), refit.answer.values
    dropped = zernikes_above(instrument, DEFOCUS) | other_modes(instrument)
    values = values * ~dropped + blur * (FIRST_BLUR * fitter.sampling) ** 2
    start = Estimate(np.minimum(values, fitter.parameters.upper))
    return partial(refit, start, (free | blur) & ~dropped, is_near=False)
