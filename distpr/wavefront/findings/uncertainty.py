"""Error bars that allow for what the model misses."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from distpr.optics.zernike import noll_indices
from distpr.wavefront.chain.chain import Chain, Estimate
from distpr.wavefront.chain.folds import Folds
from distpr.wavefront.chain.normal_equations import solve
from distpr.wavefront.chain.start import zernikes
from distpr.wavefront.findings.refits import Spread
from distpr.wavefront.geometry.framing import LEAST_FIELD
from distpr.wavefront.geometry.phase_maps import MODES


def fisher_covariance(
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


def with_refits(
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
