"""The search for one patch's wavefront: a contest of starts, and a final between two basins."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from distpr.contest.rounds import Entry, contest
from distpr.parallel.communicator import Communicator
from distpr.wavefront.chain.instrument import Instrument
from distpr.wavefront.chain.start import DEFOCUS, PRIMARY_SPHERICAL, zernikes
from distpr.wavefront.scene.patch import SAME_BASIN_RMS, SOLVED, Patch, PatchFit

MOST_STARTS = 6
"""The starts that are tried before the search settles for its best."""
RANDOM_RMS = 1.0
"""The typical size of a random start, in radians RMS."""
SAME_MISFIT_RATIO = 1.03
"""Another fit is as good as the best if its chi-square is within this factor."""


class Trail(NamedTuple):
    """A start as far as it has got: the values of all unknowns, and the errors on the way."""

    values: np.ndarray
    errors: list[float]


class Search(NamedTuple):
    """What a search found.

    Attributes:
        entries: the starts that were tried, the winner first. Their scores are chi-squares.
        rival: the distance of another wavefront that fits as well, in radians RMS; or zero.
    """

    entries: list[Entry[Trail]]
    rival: float


def starts(
    instrument: Instrument, free: np.ndarray, first: np.ndarray, seed: int, *, is_flat: bool
) -> list[Entry[Trail]]:
    """Return the values `first` with random low modes added. If `is_flat`, one has none."""
    varied = free & zernikes(instrument, DEFOCUS, PRIMARY_SPHERICAL)
    varied = varied if varied.any() else free & instrument.parameters.named("modes")
    amounts = np.random.default_rng(seed).standard_normal((MOST_STARTS, first.size)) * varied
    values = first + amounts * RANDOM_RMS / np.sqrt(max(varied.sum(), 1))
    entries = [Entry(f"random start {n + 1}", Trail(each, [])) for n, each in enumerate(values)]
    return [Entry("flat start", Trail(first, [])), *entries[1:]] if is_flat else entries


def search(
    comm: Communicator,
    new_patch: Callable[[], Patch],
    entries: list[Entry[Trail]],
    modes: np.ndarray,
) -> Search:
    """Fit the starts until one reaches the noise or two agree on the best. Collective.

    `new_patch` gives each fit its own copy of the patch, and `modes` masks the wavefront's
    unknowns. The best start of another basin is then fitted to the end, beside the winner.
    """

    def gap(one: Entry[Trail], other: Entry[Trail]) -> float:
        return float(np.linalg.norm((one.state.values - other.state.values)[modes]))

    def are_apart(one: Entry[Trail], other: Entry[Trail]) -> bool:
        return gap(one, other) > 2 * SAME_BASIN_RMS

    def is_settled(found: list[Entry[Trail]]) -> bool:
        best, *others = sorted(found, key=lambda each: each.score)
        return best.score < SOLVED or not all(are_apart(best, each) for each in others)

    def run(
        label: str,
        entries: list[Entry[Trail]],
        fit: Callable[[Patch, np.ndarray], PatchFit],
        is_settled: Callable[[list[Entry[Trail]]], bool] = lambda found: False,
    ) -> list[Entry[Trail]]:
        def scored(trail: Trail) -> tuple[float, Trail]:
            found = fit(new_patch(), trail.values)
            return found.chi_square, Trail(found.values, [*trail.errors, *found.errors])

        return contest(comm, label, entries, [scored], lambda plain: Trail(*plain), is_settled)

    best, *others = run("searching the middle patch", entries, Patch.approach, is_settled)
    rival = next((each for each in others if are_apart(best, each)), None)
    # Beside a fit to the noise, a start that leaves over twice as much is plainly trapped.
    if rival is None or best.score < SOLVED < rival.score / 2:
        return Search([best, *others], 0.0)
    rest = [each for each in others if each is not rival]
    best, rival = run("fitting the best two to the end", [best, rival], Patch.polish)
    is_as_good = rival.score < SAME_MISFIT_RATIO * best.score and are_apart(best, rival)
    return Search([best, rival, *rest], gap(best, rival) if is_as_good else 0.0)
