"""The steps of `auto`, from the stamps to a first guess that only needs polishing."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from distpr.contest.record import Tried
from distpr.contest.rounds import Entry
from distpr.wavefront.automatic.candidates import Guess
from distpr.wavefront.automatic.dirt import add_to_ground, has_dirty_ground, settle_ground
from distpr.wavefront.automatic.field import drop_odd_sources
from distpr.wavefront.automatic.remainder import fit_remainder
from distpr.wavefront.automatic.rivals import refit_rivals
from distpr.wavefront.automatic.search import distance, is_confirmed, search
from distpr.wavefront.automatic.selection import Chosen, choose_freedom, least_freedom
from distpr.wavefront.chain.chain import Estimate
from distpr.wavefront.chain.fitter import ROUGH_SHARE, Fitter
from distpr.wavefront.chain.rendering import Polar
from distpr.wavefront.chain.start import DEFOCUS, values_from_stamps, with_phase, zernikes_above


@dataclass(frozen=True)
class Outcome:
    """What a first guess has settled.

    Attributes:
        free: a mask of the unknowns that are fitted.
        rival: the RMS distance, in radians, of another wavefront that fits as well; or zero.
        tried: the candidates and the rivals, for the result's table.
        is_confirmed: whether a search has reached the answer's basin from more than one start.
        matrix: the Hessian by the free unknowns, which spares the next stage its own.
    """

    free: np.ndarray
    rival: float = 0.0
    tried: Sequence[Tried] = ()
    is_confirmed: bool = False
    matrix: np.ndarray | None = None

    def plain(self) -> dict[str, Any]:
        """Return the outcome as lists and numbers that can be stored, without the matrix."""
        return {
            "free": np.flatnonzero(self.free).tolist(),
            "rival": self.rival,
            "tried": [list(each) for each in self.tried],
            "is_confirmed": self.is_confirmed,
        }

    @classmethod
    def of(cls, plain: dict[str, Any], unknowns: int) -> "Outcome":
        """Rebuild an outcome from `plain`, for a model with so many unknowns."""
        tried = [Tried(*each) for each in plain.get("tried", ())]
        free = np.isin(np.arange(unknowns), plain["free"])
        return cls(free, plain["rival"], tried, plain.get("is_confirmed", False))


def prepare_automatic(fitter: Fitter) -> None:
    """Load the kernels and build the chains, which a solve's time does not count."""
    _ = fitter.exact, fitter.draft


def automatic_guess(fitter: Fitter, start: str | Polar, seed: int) -> tuple[Estimate, Outcome]:
    """Search for the wavefront, fit the winner to all the data, and let its rivals challenge it.

    `start` is "flat", "random", or a given pupil.
    """
    instrument, settings = fitter.instrument, fitter.settings
    fitter.estimate_noise_and_spikes()
    free = least_freedom(fitter)
    first = Estimate(values_from_stamps(instrument, fitter.stamps, free))
    given = None
    if isinstance(start, Polar):
        given = Estimate(with_phase(instrument, instrument.pupil, first.values, start.phase, free))
    if not settings.iterations:
        return given or first, Outcome(free)
    is_random = isinstance(start, str) and start == "random"
    hold_search = partial(search, fitter, free, seed, given=given, is_flat=not is_random)
    tried, misled = hold_search(), list[Entry[Guess]]()
    if tried[0].state.misfit > 0 and has_dirty_ground(fitter, tried[0].state.estimate):
        add_to_ground(fitter, tried[0].state.estimate)  # It may have misled the search.
        tried, misled = hold_search(), tried
    chosen = _fit_in_full(fitter, tried[0].state.estimate, tried[0].state.free)
    rivals = refit_rivals(fitter, chosen.estimate, chosen.free, tried)
    if rivals and rivals[0].lead > 1:  # The search had misjudged it.
        chosen = _fit_in_full(fitter, rivals[0].fit.estimate, chosen.free)
        rivals = refit_rivals(fitter, chosen.estimate, chosen.free, [tried[0], *tried])

    gap = partial(distance, fitter.draft, chosen.estimate)
    rows = [Tried(e.name, e.score, gap(e.state.estimate), "search") for e in tried]
    rows += [Tried(e.name, e.score, gap(e.state.estimate), "search amid dirt") for e in misled]
    rows += [Tried(e.name, e.fit.chi_square, gap(e.fit.estimate), "rival") for e in rivals]
    rival = max((gap(each.fit.estimate) for each in rivals if each.lead > -1), default=0.0)
    confirmed = is_confirmed(fitter.draft, tried)
    return chosen.estimate, Outcome(chosen.free, rival, rows, confirmed, chosen.matrix)


def _fit_in_full(fitter: Fitter, estimate: Estimate, free: np.ndarray) -> Chosen:
    """Fit a candidate to all stamps: choose its terms, drop what is odd, and try a remainder."""
    names = fitter.instrument.optics.keys.basis_for(fitter.settings)
    if is_pixel_wise := estimate.remainder is not None:
        low = free & ~zernikes_above(fitter.instrument, DEFOCUS)  # The rest is the remainder's.
        estimate = fit_remainder(fitter, _as_it_stands(fitter, estimate, low), is_asked=True)
    if fitter.beliefs.ground:
        estimate = settle_ground(fitter, _as_it_stands(fitter, estimate, free)).estimate
    chosen = choose_freedom(fitter, estimate, free)
    if fitter.beliefs.ground:
        chosen = settle_ground(fitter, chosen)
    if drop_odd_sources(fitter, chosen.estimate, chosen.comparison):
        estimate = fitter.fit(
            fitter.draft,
            chosen.estimate,
            chosen.free,
            least_share=ROUGH_SHARE,
            matrix=chosen.matrix,
        ).estimate
        chosen = chosen._replace(estimate=estimate, comparison=fitter.reassess(estimate))
    if "auto" not in names and "pixels" not in names:
        return chosen
    return _with_remainder(fitter, chosen, is_asked="pixels" in names or is_pixel_wise)


def _with_remainder(fitter: Fitter, chosen: Chosen, *, is_asked: bool) -> Chosen:
    """Return the fit with a pixel-wise remainder, if one helps or `is_asked` for.

    What it explains may have hidden other terms, for which it then stands in as well as it can.
    So they are chosen again, and if there are more, the remainder is fitted afresh beside them.
    """
    estimate = fit_remainder(fitter, chosen, is_asked=is_asked)
    if estimate.remainder is None:
        return chosen
    if fitter.beliefs.ground:
        estimate = _without_false_ground(fitter, estimate, chosen.free)
    again = choose_freedom(fitter, estimate, chosen.free)
    modes = fitter.parameters.named("modes")
    if not (again.free & ~chosen.free & ~modes).any():
        return again
    values = np.where(modes, chosen.estimate.values, again.estimate.values)
    start = _as_it_stands(fitter, chosen.estimate._replace(values=values), again.free)
    estimate = fit_remainder(fitter, start, is_asked=True)
    return start._replace(estimate=estimate, comparison=fitter.reassess(estimate))


def _without_false_ground(fitter: Fitter, estimate: Estimate, free: np.ndarray) -> Estimate:
    """Let a remainder try to explain the ground, and keep that only if it is dirty all the same.

    Steps and ripple scatter a halo which, like dirt, hardly changes with the focus.
    """
    dirty = fitter.beliefs
    fitter.believe(dirty._replace(ground=()))
    clean = fit_remainder(fitter, _as_it_stands(fitter, estimate, free), is_asked=True)
    if not has_dirty_ground(fitter, clean):
        return clean
    fitter.believe(dirty)
    return estimate


def _as_it_stands(fitter: Fitter, estimate: Estimate, free: np.ndarray) -> Chosen:
    """Return a candidate with its blur free, beside all the stamps."""
    free = free | fitter.parameters.named("blur")
    comparison = fitter.reassess(estimate)
    return Chosen(estimate, free, fitter.draft.linearise(estimate, free).matrix(), comparison)
