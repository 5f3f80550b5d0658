"""Error bars that allow for what the model misses."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distpr.optics.zernike import noll_indices
from distpr.wavefront.automatic.refit import Refitter
from distpr.wavefront.automatic.selection import possible_terms
from distpr.wavefront.chain.chain import Chain, Estimate
from distpr.wavefront.chain.comparison import Comparison, uneven_ground
from distpr.wavefront.chain.folds import Folds
from distpr.wavefront.chain.normal_equations import solve
from distpr.wavefront.chain.start import DEFOCUS, zernikes, zernikes_above
from distpr.wavefront.findings.mode_tables import ModeTables
from distpr.wavefront.findings.refits import Spread, refit_answer
from distpr.wavefront.findings.verdict import SLIGHT_MISFIT
from distpr.wavefront.geometry.framing import LEAST_FIELD
from distpr.wavefront.geometry.phase_maps import MODES

NEXT_ORDER = 45
"""The last Noll index of the radial order that the table ends in."""


class ErrorBars(NamedTuple):
    """The tables of a fit's modes, the covariance of all its unknowns, and what that rests on."""

    modes: ModeTables
    covariance: np.ndarray
    folds: Folds
    spread: Spread


def error_bars(refit: Refitter, free: np.ndarray, comparison: Comparison) -> ErrorBars:
    """Return the error bars of the refitter's answer, and leave the draft corrected to it.

    Where modes explain the data to its noise, Fisher's information is all there is to know.
    Otherwise refits add to it. Collective.
    """
    fitter, estimate, predicted = refit.fitter, refit.answer, refit.predicted
    instrument, settings = fitter.instrument, fitter.settings
    keys = instrument.optics.keys
    is_automatic, names = keys.is_automatic(settings), keys.basis_for(settings)
    is_in_doubt = comparison.misfit > (0 if fitter.shows_noise else SLIGHT_MISFIT)
    if is_automatic and not is_in_doubt:
        is_in_doubt = bool(fitter.beliefs.ground) or uneven_ground(fitter.stamps, predicted) > 0
    unfitted, freest = zernikes(instrument, DEFOCUS + 1, MODES) & ~free & ("auto" in names), free
    if is_automatic and is_in_doubt:
        # More freedom is the next few orders. All at once would rather turn the rim's light away.
        too_high = zernikes_above(instrument, MODES if unfitted.any() else NEXT_ORDER)
        freest = np.any([free, *(term.free & ~too_high for term in possible_terms(fitter))], axis=0)

    draft = fitter.draft
    draft.correct(estimate, predicted)
    if keys.band is not None:
        draft = fitter.chain(instrument.draft(fitter.pixel_range, colours=2))
        draft.correct(estimate, predicted)
    folds = Folds.about(draft, estimate, freest | unfitted)
    scale = comparison.lit_reduced if fitter.shows_noise else comparison.reduced
    covariance = _fisher_covariance(folds, draft, estimate, free, scale=scale, unfitted=unfitted)
    if draft is not fitter.draft:
        fitter.forget(draft)

    modes, spread = ModeTables(instrument, estimate, free, covariance), Spread()
    may_refit = settings.iterations and (is_automatic or "pixels" not in names)
    if may_refit and (is_in_doubt or estimate.remainder is not None):
        spread = refit_answer(refit, free, freest, folds)
        modes.assume(covariance := _with_refits(covariance, spread, modes.size_of))
    return ErrorBars(modes, covariance, folds, spread)


def _fisher_covariance(
    folds: Folds,
    draft: Chain,
    estimate: Estimate,
    free: np.ndarray,
    *,
    scale: float,
    unfitted: np.ndarray,
) -> np.ndarray:
    """Return the covariance `[unknown, unknown]` that independent errors of the pixels cause.

    It is the inverse of Fisher's information, times a reduced chi-square, the `scale`. The
    `unfitted` modes were left at zero, and count as unknown all the same. For a field, no unknown
    gets less than the jackknife over its sources gives it, since these truly differ.
    """
    own = (free | unfitted)[folds.wanted]
    if unfitted.any():
        variances = np.zeros(free.size)
        variances[free] = scale * np.diag(
            solve(folds.whole.of(free[folds.wanted]).hessian, np.eye(free.sum()))
        )
        prior = _unfitted_variance(draft, estimate, unfitted, variances) / scale
        sigmas = np.where(unfitted, np.sqrt(prior), np.inf)[folds.wanted]
        folds = replace(folds, whole=folds.whole.with_prior(sigmas, np.zeros(sigmas.size)))
    inverse = np.zeros((own.size, own.size))
    inverse[np.ix_(own, own)] = scale * solve(folds.whole.of(own).hessian, np.eye(own.sum()))
    if draft.instrument.framing.source_count >= LEAST_FIELD:
        steps, scatter = folds.steps(moving := folds.movable(free | unfitted)), np.zeros(own.size)
        scatter[moving] = steps.var(axis=0) * (len(steps) - 1)
        growth = np.sqrt(np.maximum(scatter / np.maximum(np.diag(inverse), 1e-300), 1))
        inverse *= np.outer(growth, growth)
    whole = np.zeros((free.size, free.size))
    whole[np.ix_(folds.wanted, folds.wanted)] = inverse
    return whole


def _with_refits(
    fisher: np.ndarray, spread: Spread, size_of: Callable[[np.ndarray], float]
) -> np.ndarray:
    """Return the covariance with what the refits show beyond Fisher's.

    Two halvings tell the size of the error well, but each mode's share of it only by chance. So
    half of what they add keeps the shape of Fisher's covariance.

    Args:
        size_of: gives the RMS error of the phase for a covariance.
    """
    covariance = fisher + sum(np.outer(each, each) for each in spread.of_freedom)
    if spread.of_halves:
        halves = np.mean([np.outer(each, each) for each in spread.of_halves], axis=0)
        ratio = (size_of(halves) / max(size_of(fisher), 1e-300)) ** 2
        if ratio > 1:
            covariance += (ratio - 1) / 2 * (fisher + halves / ratio)
    return covariance


def _unfitted_variance(
    draft: Chain, estimate: Estimate, unfitted: np.ndarray, variances: np.ndarray
) -> float:
    """Return an unfitted mode's expected square: the mean of the last two fitted orders'."""
    last = int(np.flatnonzero(unfitted)[0] - draft.instrument.parameters.places["modes"][0]) + 1
    first = next(j for j in range(2, MODES) if noll_indices(j)[0] >= noll_indices(last)[0] - 1)
    fitted = zernikes(draft.instrument, first, last)
    return float(np.mean(estimate.values[fitted] ** 2 + variances[fitted]))
