"""Finding the basin of the right wavefront: the candidates' short fits, and their score.

Each is fitted by one rank, on a draft of a few planes of one source, and is scored on pixels that
were held back. A fit that begins sharp is soon trapped among the fringes. So it begins with a
blurred model and the lowest modes, and gains modes as the blur that it needs shrinks.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from distpr.contest.rounds import Entry, contest
from distpr.wavefront.automatic.candidates import (
    RANDOM_STARTS,
    Guess,
    challengers,
    proposals,
    rms,
)
from distpr.wavefront.automatic.remainder import PixelDescent, without_slips
from distpr.wavefront.chain.chain import Chain, Estimate
from distpr.wavefront.chain.comparison import Comparison
from distpr.wavefront.chain.fitter import Fit, Fitter
from distpr.wavefront.chain.parts import held_back, only
from distpr.wavefront.chain.start import DEFOCUS, with_phase, zernikes_above
from distpr.wavefront.geometry.grid import carry_remainder

MOST_PLANES = 7
"""The planes that the search fits. More would tell basins apart better, but slow every start."""
FIRST_BLUR = 1.0
"""The first blur's standard deviation, in lambda / D: enough to wash out the fringes."""
STEPS = ((11, 1e-2), (22, 3e-3))
"""For each step of a descent: its last Noll index, and the share of the misfit that an iteration
must still gain."""
STEP_ITERATIONS = 25
"""The most in one of the `STEPS`. A start that needs more is better replaced by the next."""
PIXEL_ITERATIONS, PIXEL_ROUNDS = 20, 7
"""A pixel-wise candidate takes up to so many rounds of so many iterations."""
LEAST_PIXEL_GAIN = 0.05
"""The share of its misfit that such a round must gain, or be the last."""
SURE_MISFIT = 0.05
"""A fit that misses a smaller share of the light is not trapped, and ends the search."""
PLAIN_MISFIT = 0.15
"""Up to this share, a remainder on top of the modes finds what a pixel-wise start would. So the
search may end before that."""
LIKELY_MISFIT = 0.25
"""Up to this share of the light, a second start that ends in the same basin ends the search. Beyond
it, that takes half of the random starts."""
SAME_BASIN_RMS = 0.15
"""Two rough fits that lie closer, in radians RMS, are in one basin."""
OTHER_BASIN_RMS = 0.5
"""Two that lie further apart, in radians RMS, are in different basins."""
SAME_SCORE_RATIO = 1.02
"""Between those distances, two fits are in one basin if their scores agree within this factor."""


def search_stamps(fitter: Fitter, most: int = MOST_PLANES) -> list[int]:
    """Return the numbers of up to `most` stamps of the first source, spread over its planes."""
    (own,) = np.nonzero(fitter.instrument.framing.sources == 0)
    return own[np.unique(np.linspace(0, len(own) - 1, most).round().astype(int))].tolist()


def search(
    fitter: Fitter,
    free: np.ndarray,
    seed: int,
    *,
    given: Estimate | None = None,
    is_flat: bool = True,
) -> list[Entry[Guess]]:
    """Return the candidates that were tried, the best first. Collective.

    First the proposals compete. Then other starts challenge the best, until it is confirmed.

    Args:
        free: a mask of all that any fit frees.
        given: a start that comes before all others.
        is_flat: whether the smooth pupil is first tried from a flat start, or from a random one.
    """
    draft = fitter.alone().scout(search_stamps(fitter))
    first = list(proposals(fitter, draft, free))
    if not is_flat:  # No user's seed is as large, so the challengers differ from this start.
        first[0] = challengers(fitter, draft, first[0].state, seed + 2**62)[0]
    if given is not None:
        first.insert(0, Entry("the given start", Guess(given.values, free, began_flat=False)))

    def hold(
        label: str, entries: Iterable[Entry[Guess]], is_settled: Callable[[list], bool]
    ) -> list[Entry[Guess]]:
        fit = partial(short_fit, fitter)
        comm = fitter.planner.comm
        return contest(comm, label, list(entries), [fit], lambda each: Guess(*each), is_settled)

    def is_settled(entries: list[Entry[Guess]]) -> bool:
        ranked = sorted([*tried, *entries], key=lambda each: each.score)
        best = ranked[0]
        starts = sum(not each.state.charge for each in entries)
        is_plausible = best.state.misfit < LIKELY_MISFIT or 2 * starts > RANDOM_STARTS
        has_waited = len(entries) > 1 or best.state.misfit < PLAIN_MISFIT
        return _is_sure([best]) or (is_plausible and has_waited and is_confirmed(draft, ranked))

    tried = hold("trying what the optics may be like", first, _is_sure)
    if not _is_sure(tried):
        entries = challengers(fitter, draft, tried[0].state, seed)
        tried += hold("trying other starts", entries, is_settled)
    for each in tried:
        fitter.charge(each.state.transforms)
    tried.sort(key=lambda each: each.score)
    fitter.errors += tried[0].state.errors
    return tried


def _is_sure(entries: list[Entry[Guess]]) -> bool:
    """Whether the best of these misses so little of the light that no other could beat it."""
    return bool(entries) and min(entries, key=lambda each: each.score).state.misfit < SURE_MISFIT


def is_confirmed(chain: Chain, ranked: list[Entry[Guess]]) -> bool:
    """Whether another start has ended in the basin of the best, or that needs no such proof.

    The proposals all begin flat, so they do not confirm each other. Nor can modes confirm a
    pixel-wise phase, which has beaten them by far.
    """
    best, *others = ranked
    if _is_sure([best]) or best.state.remainder is not None:
        return True
    return any(
        _is_same_basin(chain, best, each)
        for each in others
        if not (best.state.began_flat and each.state.began_flat)
    )


def _is_same_basin(draft: Chain, best: Entry[Guess], other: Entry[Guess]) -> bool:
    gap = distance(draft, best.state.estimate, other.state.estimate)
    fits_as_well = other.score < SAME_SCORE_RATIO * best.score
    return gap < SAME_BASIN_RMS or (gap < OTHER_BASIN_RMS and fits_as_well)


def short_fit(shared: Fitter, guess: Guess) -> tuple[float, Guess]:
    """Fit a candidate on this rank alone, and return its score and where it ended.

    The score is the reduced chi-square of the pixels that were held back, with the handicap.
    """
    exact_grid, numbers = shared.instrument.grid, search_stamps(shared)
    part = held_back(shared.stamps, numbers, shared.sampling)
    fitter = shared.alone(only(shared.stamps, part, inside=False))
    draft = fitter.scout(numbers)

    def scored(estimate: Estimate, handicap: float) -> tuple[float, Guess]:
        fitting = fitter.stamps
        fitter.use(only(shared.stamps, part))
        seen = Comparison.of(fitter.stamps, predicted := draft.predict(estimate))
        chi_square, pixels = 2 * draft.misfit(estimate, guess.free).value, seen.pixels.sum()
        fitter.use(fitting)
        # Freedom must also gain more than chance does: a standard deviation of the chi-square.
        unexplained = max(chi_square - seen.noise_level * pixels, 0) + np.sqrt(2 * pixels)
        score = (chi_square + (handicap - 1) * unexplained) / max(pixels, 1)
        misfit = Comparison.of(shared.stamps, predicted).misfit
        return score, guess._replace(**estimate._asdict(), handicap=handicap, misfit=misfit)

    if guess.remainder is None:
        fit = descend(fitter, draft, guess.estimate, guess.free)
        score, found = scored(fit.estimate, guess.handicap)
    else:
        rough = _pixel_wise(fitter, draft, guess)
        assert rough.remainder is not None
        carried = rough._replace(
            remainder=carry_remainder(rough.remainder, draft.pupil.grid, exact_grid)
        )
        outcomes = [scored(carried, guess.handicap)]
        if outcomes[0][1].misfit < LIKELY_MISFIT:  # It may have found a strong, smooth aberration.
            outcomes.append(scored(_smoothed(fitter, draft, rough, guess.free), 1.0))
        score, found = min(outcomes, key=lambda each: each[0])
    return score, found._replace(errors=fitter.errors, transforms=fitter.transforms)


def descend(fitter: Fitter, draft: Chain, start: Estimate, free: np.ndarray) -> Fit:
    """Fit from one start, going from a blurred model with few modes to a sharp one."""
    estimate = _blurred(fitter, draft, start, FIRST_BLUR)
    for last, least_share in STEPS:
        own = _early(fitter, free) & ~zernikes_above(fitter.instrument, last)
        fit = fitter.fit(draft, estimate, own, least_share=least_share, iterations=STEP_ITERATIONS)
        estimate = fit.estimate
    return _with_least_pistons(fitter, fit)


def _blurred(fitter: Fitter, draft: Chain, start: Estimate, width: float) -> Estimate:
    """Return the start under a further blur of so many lambda / D."""
    stretch, parameters = draft.fidelity.stretches[draft.numbers].max(), fitter.parameters
    values = start.values + parameters.named("blur") * (width * fitter.sampling * stretch) ** 2
    return start._replace(values=np.minimum(values, parameters.upper))


def _early(fitter: Fitter, free: np.ndarray) -> np.ndarray:
    """Return `free` with the blur, and without what only a fit of all the data can tell."""
    named = fitter.parameters.named
    later = named("amplitude", "fill", "seeing", "depth", "haze", "sky slope", "focus")
    return (free | named("blur")) & ~later


def _pixel_wise(shared: Fitter, draft: Chain, guess: Guess) -> Estimate:
    """Fit a phase at each sample of the draft's grid, on which the remainder then lies.

    Modes cannot follow a mask's steps and vortices. They stay flat here, but for the focus.
    """
    fitter = shared.alone(instrument=replace(shared.instrument, grid=draft.pupil.grid))
    chain = fitter.chain(draft.fidelity, draft.numbers)
    free = _early(fitter, guess.free) & ~zernikes_above(fitter.instrument, DEFOCUS)
    free &= ~fitter.parameters.named("drift")
    grid = draft.pupil.grid
    vortex = 1j * guess.charge * np.arctan2(grid.y[:, None], grid.x) if guess.charge else None
    start = _blurred(fitter, chain, Estimate(guess.values, vortex), FIRST_BLUR / 2)
    matrix = chain.linearise(start, free).matrix()
    descent, before = PixelDescent(fitter, chain, start, free, matrix, is_rough=True), np.inf
    for _ in range(PIXEL_ROUNDS):
        found = descent.advance(PIXEL_ITERATIONS)
        if not descent.value < (1 - LEAST_PIXEL_GAIN) * before:
            break
        before = descent.value
    shared.charge(fitter.transforms)
    shared.errors += fitter.errors
    return found


def _smoothed(fitter: Fitter, draft: Chain, rough: Estimate, free: np.ndarray) -> Estimate:
    """Return the fit of modes alone that begins nearest to a remainder on the draft's grid."""
    assert rough.remainder is not None
    stage, own = draft.pupil, _early(fitter, free)
    phase = without_slips(rough.remainder, stage.grid).imag
    start = Estimate(with_phase(fitter.instrument, stage, rough.values, phase, own))
    fit = fitter.fit(draft, start, own, least_share=STEPS[-1][1], iterations=STEP_ITERATIONS)
    return fit.estimate


def phase_between(chain: Chain, one: Estimate, other: Estimate) -> np.ndarray:
    """Return one phase less another on a chain's grid, `[y, x]` in radians.

    A pixel-wise phase is known only up to whole waves, so there the nearest difference counts.
    """
    instrument, stage = chain.instrument, chain.pupil
    first, second = (instrument.parameters.input("modes", each.values) for each in (one, other))
    gap = stage.aberration(first - second)
    if one.remainder is None and other.remainder is None:
        return gap
    for sign, each in ((1, one), (-1, other)):
        if each.remainder is not None:
            gap = gap + sign * carry_remainder(each.remainder, instrument.grid, stage.grid).imag
    turned = np.exp(1j * gap)
    return np.angle(turned * np.sum(turned * stage.grid.aperture).conj())


def distance(chain: Chain, one: Estimate, other: Estimate) -> float:
    """Return the RMS difference of two phases, in radians, without tilt."""
    return rms(chain.pupil, phase_between(chain, one, other))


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
