"""Finding the basin of the right wavefront, on a draft of a few planes of one source.

A fit that begins sharp is soon trapped among the fringes. So it begins with a blurred model and the
lowest modes, and gains modes as the blur that it needs shrinks.
"""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from distpr.optics.zernike import noll_indices
from distpr.wavefront.chain.chain import Chain, Estimate
from distpr.wavefront.chain.comparison import Comparison
from distpr.wavefront.chain.fitter import Fit, Fitter
from distpr.wavefront.chain.start import (
    DEFOCUS,
    PRIMARY_SPHERICAL,
    SECONDARY_SPHERICAL,
    TILTS,
    other_modes,
    pointing,
    with_phase,
    zernikes,
    zernikes_above,
)

MOST_PLANES = 7
"""The planes that the search fits. More would tell basins apart better, but slow every start."""
MOST_STARTS = 10
"""The random starts that are tried before the search settles for its best."""
FIRST_BLUR = 1.0
"""The first blur's standard deviation, in lambda / D: enough to wash out the fringes."""
STEPS = ((11, 1e-2), (22, 3e-3))
"""For each step of a descent: its last Noll index, and the share of the misfit that an iteration
must still gain."""
SURE_MISFIT = 0.05
"""A trapped fit misses a larger share of the light, so one that misses less ends the search."""
LIKELY_MISFIT = 0.25
"""Up to this share of the light, a model that lacks something may be to blame, and a second start
that ends in the same basin settles it."""
SAME_BASIN_RMS = 0.15
"""Two rough fits that lie closer, in radians RMS, are in one basin."""
OTHER_BASIN_RMS = 0.5
"""Two that lie further apart, in radians RMS, are in different basins."""
SAME_MISFIT_RATIO = 1.02
"""Between those distances, two fits are in one basin if their misfits agree within this factor."""
RANDOM_RMS = (0.7, 1.4)
"""The sizes of the random starts, in radians RMS, which are used in turn."""
STEP_ITERATIONS = 25
"""The most in one of the `STEPS`. A start that needs more is better replaced by the next."""


class Found(NamedTuple):
    """The search's best estimate, and a mask of the unknowns that were free in it.

    `rival` is the RMS distance, in radians, of another wavefront that fits as well; or zero.
    """

    estimate: Estimate
    free: np.ndarray
    rival: float


def search_stamps(fitter: Fitter, most: int = MOST_PLANES) -> list[int]:
    """Return the numbers of up to `most` stamps of the first source, spread over its planes."""
    (own,) = np.nonzero(fitter.instrument.framing.sources == 0)
    return own[np.unique(np.linspace(0, len(own) - 1, most).round().astype(int))].tolist()


def search(
    fitter: Fitter,
    draft: Chain,
    first: Estimate,
    free: np.ndarray,
    seed: int,
    *,
    given: Estimate | None,
    is_flat: bool,
) -> Found:
    """Descend from one start after another until a fit can be trusted, and return the best.

    Args:
        draft: the chain of the few stamps that are fitted.
        first: an estimate that has no aberration yet.
        free: a mask of all that the fit will free at the least.
        given: a start that comes before all others.
        is_flat: whether a flat start comes before the random ones.
    """
    fits: list[tuple[Fit, np.ndarray]] = []
    starts = _starts(fitter, draft, first, free, seed, is_flat=is_flat)
    for start, own in chain([(given, free)] if given else [], starts):
        fits.append((descend(fitter, draft, start, own), own))
        fits.sort(key=lambda each: each[0].value)
        best, *others = (fit for fit, _ in fits)
        comparison = Comparison.of(fitter.stamps, draft.predict(best.estimate))
        is_confirmed = any(_is_same_basin(draft, best, each) for each in others)
        is_plausible = comparison.misfit < LIKELY_MISFIT or len(fits) > MOST_STARTS // 2
        if comparison.misfit < SURE_MISFIT or (is_confirmed and is_plausible):
            break
    twin = _twin(fitter, best.estimate)
    best_value, twin_value = (draft.misfit(each, free).value for each in (best.estimate, twin))
    # A rival fits as well if it is worse by no more than the noise and the model's faults allow.
    tolerance = 5 * comparison.reduced + 0.02 * comparison.excess
    gaps = [
        distance(draft, best.estimate, each.estimate)
        for each in others
        if each.value < best.value + tolerance
    ]
    gaps = [each for each in gaps if each > OTHER_BASIN_RMS]
    if twin_value < best_value + tolerance:
        gaps.append(distance(draft, best.estimate, twin))
    return Found(best.estimate, fits[0][1], max(gaps, default=0.0))


def _is_same_basin(draft: Chain, best: Fit, other: Fit) -> bool:
    gap = distance(draft, best.estimate, other.estimate)
    fits_as_well = other.value < SAME_MISFIT_RATIO * best.value
    return gap < SAME_BASIN_RMS or (gap < OTHER_BASIN_RMS and fits_as_well)


def descend(fitter: Fitter, draft: Chain, start: Estimate, free: np.ndarray) -> Fit:
    """Fit from one start, going from a blurred model with few modes to a sharp one."""
    instrument, blur = fitter.instrument, fitter.parameters.named("blur")
    stretch = draft.fidelity.stretches[draft.numbers].max()
    values = start.values + blur * (FIRST_BLUR * instrument.optics.sampling * stretch) ** 2
    estimate = start._replace(values=np.minimum(values, fitter.parameters.upper))
    later = fitter.parameters.named(
        "amplitude", "fill", "seeing", "depth", "haze", "sky slope", "focus"
    )
    for last, least_share in STEPS:
        own = (free | blur) & ~zernikes_above(instrument, last) & ~later
        fit = fitter.fit(draft, estimate, own, least_share=least_share, iterations=STEP_ITERATIONS)
        estimate = fit.estimate
    return _with_least_pistons(fitter, fit)


def _starts(
    fitter: Fitter, draft: Chain, first: Estimate, free: np.ndarray, seed: int, *, is_flat: bool
) -> Iterator[tuple[Estimate, np.ndarray]]:
    """Yield the flat starts and then the random ones, each with a mask of the unknowns to free."""
    instrument, stage = fitter.instrument, draft.pupil
    low = free & ~zernikes_above(instrument, SECONDARY_SPHERICAL)
    pointed = with_phase(instrument, stage, first.values, pointing(instrument, stage), low)
    focus = instrument.framing.focus_offset * instrument.optics.sag(np.minimum(stage.grid.rho, 1))
    flats = [with_phase(instrument, stage, pointed, focus, low)]
    if focus.any():  # An aberration can move the sharpest plane too.
        flats = sorted([*flats, pointed], key=lambda each: draft.misfit(Estimate(each), free).value)
    if is_flat:
        yield Estimate(flats[0]), free
    if (other_modes(instrument) & ~free).any():
        yield Estimate(flats[0]), free | other_modes(instrument)
    generator, varied = np.random.default_rng(seed), low & ~zernikes(instrument, *TILTS)
    varied &= zernikes(instrument, DEFOCUS, PRIMARY_SPHERICAL) | other_modes(instrument)
    for number in range(MOST_STARTS):
        amounts = generator.standard_normal(free.size) * varied
        size = np.std(_without_tilt(draft, fitter.parameters.input("modes", amounts))) or np.inf
        rms = RANDOM_RMS[number % len(RANDOM_RMS)]
        yield Estimate(flats[number % len(flats)] + amounts * rms / size), free


def _without_tilt(draft: Chain, coefficients: np.ndarray) -> np.ndarray:
    """Return a sum of modes at the aperture's open samples, less its best plane, in radians."""
    grid, phase = draft.pupil.grid, draft.pupil.aberration(coefficients)
    y, x = np.nonzero(grid.aperture > 0.5)
    design = np.column_stack([np.ones(y.size), grid.y[y], grid.x[x]])
    return phase[y, x] - design @ np.linalg.lstsq(design, phase[y, x])[0]


def distance(draft: Chain, one: Estimate, other: Estimate) -> float:
    """Return the RMS difference of two modal phases, in radians, without tilt."""
    first, second = (draft.instrument.parameters.input("modes", e.values) for e in (one, other))
    return float(np.std(_without_tilt(draft, first - second)))


def _with_least_pistons(fitter: Fitter, fit: Fit) -> Fit:
    """Return the fit with each segment's piston wrapped to within half a wave of their mean.

    One colour cannot tell a piston from one a whole wave away.
    """
    basis, values = fitter.instrument.basis, fit.estimate.values.copy()
    after_zernikes = fitter.parameters.places["modes"][basis.last_zernike - 1 :]
    pistons = after_zernikes[: 3 * len(basis.segments) : 3]  # Each segment also has two tilts.
    if pistons.size:
        middle = np.angle(np.exp(1j * values[pistons]).sum())
        values[pistons] = np.angle(np.exp(1j * (values[pistons] - middle)))
    return fit._replace(estimate=Estimate(values))


def _twin(fitter: Fitter, estimate: Estimate) -> Estimate:
    """Return the twin solution, whose even modes are negated.

    In focus, a symmetric pupil gives the same image with either.
    """
    values, places = estimate.values.copy(), fitter.parameters.places["modes"]
    for j in range(2, fitter.instrument.basis.last_zernike + 1):
        values[places[j - 2]] *= -1 if noll_indices(j)[0] % 2 == 0 else 1
    return estimate._replace(values=values)
