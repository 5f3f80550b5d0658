"""The steps of `auto`, from the stamps to a first guess that only needs polishing."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from distpr.wavefront.automatic.field import drop_odd_sources
from distpr.wavefront.automatic.remainder import fit_remainder
from distpr.wavefront.automatic.search import search, search_stamps
from distpr.wavefront.automatic.selection import Chosen, choose_freedom, least_freedom
from distpr.wavefront.chain.chain import Estimate
from distpr.wavefront.chain.fitter import ROUGH_SHARE, Fitter
from distpr.wavefront.chain.rendering import Polar
from distpr.wavefront.chain.start import values_from_stamps, with_phase


@dataclass(frozen=True)
class Outcome:
    """What a first guess has settled.

    Attributes:
        free: a mask of the unknowns that are fitted.
        rival: the RMS distance, in radians, of another wavefront that fits as well; or zero.
        matrix: the Hessian by the free unknowns, which spares the next stage its own.
    """

    free: np.ndarray
    rival: float = 0.0
    matrix: np.ndarray | None = None

    def plain(self) -> dict[str, Any]:
        """Return the outcome as lists and numbers that can be stored, without the matrix."""
        return {"free": np.flatnonzero(self.free).tolist(), "rival": self.rival}

    @classmethod
    def of(cls, plain: dict[str, Any], unknowns: int) -> "Outcome":
        """Rebuild an outcome from `plain`, for a model with so many unknowns."""
        return cls(np.isin(np.arange(unknowns), plain["free"]), plain["rival"])


def prepare_automatic(fitter: Fitter) -> None:
    """Load the kernels and build the chains, which a solve's time does not count."""
    _ = fitter.exact, fitter.draft


def automatic_guess(fitter: Fitter, start: str | Polar, seed: int) -> tuple[Estimate, Outcome]:
    """Search for the wavefront, choose the terms to fit, and add a remainder if that helps.

    `start` is "flat", "random", or a given pupil.
    """
    instrument, settings = fitter.instrument, fitter.settings
    fitter.estimate_noise_and_spikes()
    fitter.draft.uncorrect()
    free = least_freedom(fitter)
    first = Estimate(values_from_stamps(instrument, fitter.stamps, free))
    given = None
    if isinstance(start, Polar):
        given = Estimate(with_phase(instrument, instrument.pupil, first.values, start.phase, free))
    if not settings.iterations:
        return given or first, Outcome(free)
    search_draft = fitter.chain(fitter.draft.fidelity, search_stamps(fitter))
    is_random = isinstance(start, str) and start == "random"
    found = search(fitter, search_draft, first, free, seed, given=given, is_flat=not is_random)
    fitter.forget(search_draft)
    estimate, free, matrix, comparison = choose_freedom(fitter, found.estimate, found.free)
    if drop_odd_sources(fitter, estimate, comparison):
        estimate = fitter.fit(
            fitter.draft, estimate, free, least_share=ROUGH_SHARE, matrix=matrix
        ).estimate
        comparison = fitter.reassess(estimate)
    names = instrument.optics.keys.basis_for(settings)
    if "auto" in names or "pixels" in names:
        estimate = fit_remainder(
            fitter, Chosen(estimate, free, matrix, comparison), is_asked="pixels" in names
        )
        if estimate.remainder is not None:
            fitter.reassess(estimate)
    return estimate, Outcome(free, found.rival, matrix)
