"""Finding the valley of the right wavefront, on a draft of a few planes of one source.

A fit that begins sharp is soon trapped among the fringes. So it begins with a blurred model and
the lowest modes, and gains modes as the blur that it needs shrinks.
"""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from distpr.optics.zernike import noll_indices
from distpr.wavefront.chain import Chain, Estimate
from distpr.wavefront.comparison import Comparison
from distpr.wavefront.fitter import Fit, Fitter
from distpr.wavefront.start import other_modes, pointing, with_phase, zernikes

MOST_PLANES, MOST_STARTS = 7, 10
FIRST_BLUR = 1.0
"""In lambda / D, as a standard deviation: enough to wash out the fringes."""
STEPS = ((11, 1e-2), (22, 3e-3))
"""The last mode of each step, and the share of the misfit that an iteration must still gain."""
SURE_MISFIT, LIKELY_MISFIT = 0.05, 0.25
"""A trapped fit misses the light by more than the first. Up to the second, a model that lacks
something may be to blame, and a second start that ends in the same place settles it."""
ALIKE, OTHER_VALLEY = 0.15, 0.5
"""In radians RMS. Two rough fits that lie within the first are in one valley, and beyond the
second in two."""
RANDOM_RMS = (0.7, 1.4)
"""In radians; random starts take turns with these."""


class Found(NamedTuple):
    """`rival` is the RMS distance, in radians, of another wavefront that fits as well; or zero."""

    estimate: Estimate
    free: np.ndarray
    rival: float


def scouting_stamps(fitter: Fitter, most: int = MOST_PLANES) -> list[int]:
    """Those of the first source, spread evenly over its planes."""
    (own,) = np.nonzero(fitter.instrument.framing.sources == 0)
    return own[np.unique(np.linspace(0, len(own) - 1, most).round().astype(int))].tolist()


def search(
    fitter: Fitter,
    scout: Chain,
    first: Estimate,
    free: np.ndarray,
    seed: int,
    *,
    given: Estimate | None,
    is_flat: bool,
) -> Found:
    """`first` has no aberration yet, and a `given` start comes before all others.

    `free` masks all that the fit will free at the least."""
    fits: list[tuple[Fit, np.ndarray]] = []
    starts = _starts(fitter, scout, first, free, seed, is_flat=is_flat)
    for start, own in chain([(given, free)] if given else [], starts):
        fits = sorted([*fits, (descend(fitter, scout, start, own), own)], key=lambda e: e[0].value)
        best, *others = (fit for fit, _ in fits)
        comparison = Comparison.of(fitter.stamps, scout.predict(best.estimate))
        is_confirmed = any(_is_alike(scout, best, each) for each in others)
        is_plausible = comparison.misfit < LIKELY_MISFIT or len(fits) > MOST_STARTS // 2
        if comparison.misfit < SURE_MISFIT or (is_confirmed and is_plausible):
            break
    twin = _twin(fitter, best.estimate)
    values = [scout.misfit(each, free).value for each in (best.estimate, twin)]
    tolerance = 5 * comparison.reduced + 0.02 * comparison.excess
    gaps = [
        distance(scout, best.estimate, each.estimate)
        for each in others
        if each.value < best.value + tolerance
    ]
    gaps = [each for each in gaps if each > OTHER_VALLEY]
    if values[1] < values[0] + tolerance:
        gaps.append(distance(scout, best.estimate, twin))
    return Found(best.estimate, fits[0][1], max(gaps, default=0.0))


def _is_alike(scout: Chain, best: Fit, other: Fit) -> bool:
    gap = distance(scout, best.estimate, other.estimate)
    return gap < ALIKE or (gap < OTHER_VALLEY and other.value < 1.02 * best.value)


def descend(fitter: Fitter, scout: Chain, start: Estimate, free: np.ndarray) -> Fit:
    """From a blurred model with few modes to a sharp one."""
    instrument, blur = fitter.instrument, fitter.parameters.named("blur")
    stretch = scout.fidelity.stretches[scout.numbers].max()
    values = start.values + blur * (FIRST_BLUR * instrument.optics.sampling * stretch) ** 2
    estimate = start._replace(values=np.minimum(values, fitter.parameters.upper))
    later = fitter.parameters.named(
        "amplitude", "fill", "seeing", "depth", "haze", "sky slope", "focus"
    )
    for last, least_share in STEPS:
        own = (free | blur) & ~zernikes(instrument, last + 1, 500) & ~later
        fit = fitter.fit(scout, estimate, own, least_share=least_share, iterations=25)
        estimate = fit.estimate
    return _with_least_pistons(fitter, fit)


def _starts(
    fitter: Fitter, scout: Chain, first: Estimate, free: np.ndarray, seed: int, *, is_flat: bool
) -> Iterator[tuple[Estimate, np.ndarray]]:
    """Each with the unknowns to free."""
    instrument, stage = fitter.instrument, scout.pupil
    low = free & ~zernikes(instrument, 23, 500)
    pointed = with_phase(instrument, stage, first.values, pointing(instrument, stage), low)
    focus = instrument.framing.focus_offset * instrument.optics.sag(np.minimum(stage.grid.rho, 1))
    flats = [with_phase(instrument, stage, pointed, focus, low)]
    if focus.any():  # An aberration can move the sharpest plane too.
        flats = sorted([*flats, pointed], key=lambda each: scout.misfit(Estimate(each), free).value)
    if is_flat:
        yield Estimate(flats[0]), free
    if (other_modes(instrument) & ~free).any():
        yield Estimate(flats[0]), free | other_modes(instrument)
    generator, varied = np.random.default_rng(seed), low & ~zernikes(instrument, 2, 3)
    varied &= zernikes(instrument, 4, 11) | other_modes(instrument)
    for number in range(MOST_STARTS):
        amounts = generator.standard_normal(free.size) * varied
        size = np.std(_without_tilt(scout, fitter.parameters.input("modes", amounts))) or np.inf
        rms = RANDOM_RMS[number % len(RANDOM_RMS)]
        yield Estimate(flats[number % len(flats)] + amounts * rms / size), free


def _without_tilt(scout: Chain, coefficients: np.ndarray) -> np.ndarray:
    """A sum of modes at the aperture's open samples, less its best plane."""
    grid, phase = scout.pupil.grid, scout.pupil.aberration(coefficients)
    y, x = np.nonzero(grid.aperture > 0.5)
    design = np.column_stack([np.ones(y.size), grid.y[y], grid.x[x]])
    return phase[y, x] - design @ np.linalg.lstsq(design, phase[y, x])[0]


def distance(scout: Chain, one: Estimate, other: Estimate) -> float:
    """The RMS difference of two modal phases, in radians, without tilt."""
    first, second = (scout.instrument.parameters.input("modes", e.values) for e in (one, other))
    return float(np.std(_without_tilt(scout, first - second)))


def _with_least_pistons(fitter: Fitter, fit: Fit) -> Fit:
    """One colour cannot tell a segment's piston from one a whole wave away. Take the smallest."""
    basis, values = fitter.instrument.basis, fit.estimate.values.copy()
    pistons = fitter.parameters.places["modes"][basis.last_zernike - 1 :][
        : 3 * len(basis.segments) : 3
    ]
    if pistons.size:
        middle = np.angle(np.exp(1j * values[pistons]).sum())
        values[pistons] = np.angle(np.exp(1j * (values[pistons] - middle)))
    return fit._replace(estimate=Estimate(values))


def _twin(fitter: Fitter, estimate: Estimate) -> Estimate:
    """With the even modes negated. In focus, a symmetric pupil gives the same image."""
    values, places = estimate.values.copy(), fitter.parameters.places["modes"]
    for j in range(2, fitter.instrument.basis.last_zernike + 1):
        values[places[j - 2]] *= -1 if noll_indices(j)[0] % 2 == 0 else 1
    return estimate._replace(values=values)
