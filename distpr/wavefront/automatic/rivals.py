"""Other wavefronts that might fit as well: the search's other basins, and the twin.

A rough fit's score says little, so each is fitted again with all the answer's data and freedom.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from distpr.contest.dealing import side_by_side
from distpr.contest.rounds import Entry
from distpr.optics.zernike import noll_indices
from distpr.wavefront.automatic.candidates import FREER, Guess
from distpr.wavefront.automatic.refit import Refit, Refitter
from distpr.wavefront.automatic.search import OTHER_BASIN_RMS, distance, search_stamps
from distpr.wavefront.chain.chain import Estimate
from distpr.wavefront.chain.comparison import Comparison
from distpr.wavefront.chain.fitter import Fitter

TWIN = "the twin"
MOST_RIVALS = 3
"""Of the search's other basins, so many of the best are fitted again."""
AS_WELL = 0.04
"""The share of the misfit beyond the noise by which two fits can differ and both be right, since
the model's faults favour either."""
CHANCE = 10.0
"""The chi-square by which the noise alone may favour one of two wavefronts."""


class Rival(NamedTuple):
    """Another wavefront after its whole fit. `lead` is the chi-square by which it beats the answer,
    in units of what chance and the model's faults allow."""

    name: str
    fit: Refit
    lead: float


def refit_rivals(
    fitter: Fitter, answer: Estimate, free: np.ndarray, tried: list[Entry[Guess]]
) -> list[Rival]:
    """Return the rivals of an answer, from the search's candidates, the best first. Collective."""
    scout = fitter.alone().scout(search_stamps(fitter))
    modes, starts = fitter.parameters.named("modes", "common focus"), dict[str, Estimate]()
    for name, guess, score, _ in tried[1:]:
        start = Estimate(np.where(modes, guess.values * free, answer.values), guess.remainder)
        known = answer, tried[0].state.estimate, *starts.values()
        is_new = all(distance(scout, start, each) > OTHER_BASIN_RMS for each in known)
        is_close = score - 1 < FREER * max(tried[0].score - 1, 0) + 0.05
        is_alike = (guess.remainder is None) == (answer.remainder is None)
        if is_new and is_close and is_alike and len(starts) < MOST_RIVALS:
            starts[name] = start
    twin = _twin(fitter, answer)
    own, other = (scout.misfit(each, free).value for each in (answer, twin))
    if other < FREER * own and distance(scout, answer, twin) > 0:
        starts[TWIN] = twin
    if not starts:
        return []
    predicted = fitter.exact.predict(answer)
    refit, seen = Refitter(fitter, answer, predicted), Comparison.of(fitter.stamps, predicted)
    tasks = [partial(refit, each, free, is_near=False) for each in (answer, *starts.values())]
    ours, *fits = side_by_side(fitter.planner.comm, "fitting rivals", tasks, lambda e: Refit(*e))
    fitter.charge(sum(each.transforms for each in (ours, *fits)))
    allowed = (CHANCE * seen.lit_reduced + AS_WELL * seen.excess) / seen.pixels.sum()
    rivals = []
    for (name, start), fit in zip(starts.items(), fits, strict=True):
        gap, way = distance(scout, answer, fit.estimate), distance(scout, answer, start)
        lead = (ours.chi_square - fit.chi_square) / allowed
        # One that has come most of the way to the answer is the answer, not quite converged.
        rivals.append(Rival(name, fit, lead if gap > way / 2 else -np.inf))
    return sorted(rivals, key=lambda each: -each.lead)


def _twin(fitter: Fitter, estimate: Estimate) -> Estimate:
    """Return the twin solution: the phase turned by 180 degrees and negated.

    Its even modes have the other sign. In focus, a symmetric pupil gives the same image with both.
    """
    values, places = estimate.values.copy(), fitter.parameters.places["modes"]
    for j in range(2, fitter.instrument.basis.last_zernike + 1):
        values[places[j - 2]] *= -1 if noll_indices(j)[0] % 2 == 0 else 1
    remainder = estimate.remainder
    return Estimate(values, None if remainder is None else remainder[::-1, ::-1].conj())
