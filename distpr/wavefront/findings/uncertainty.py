"""Error bars that allow for what the model misses."""

from dataclasses import replace

import numpy as np

from distpr.optics.zernike import noll_indices
from distpr.wavefront.chain.chain import Chain, Estimate
from distpr.wavefront.chain.comparison import Comparison
from distpr.wavefront.chain.folds import Folds
from distpr.wavefront.chain.normal_equations import solve
from distpr.wavefront.chain.start import zernikes
from distpr.wavefront.geometry.framing import LEAST_FIELD
from distpr.wavefront.geometry.phase_maps import MODES

LEAST_STAMPS = 5
"""The fewest stamps for the sandwich estimate. With fewer, their scatter says too little."""
DOUBT = 0.5
"""The share of the shift from the unfitted terms that counts as error. They may be real, or only
soak up what the model lacks, so the truth is taken to lie in between."""


def covariance(
    folds: Folds,
    draft: Chain,
    estimate: Estimate,
    free: np.ndarray,
    comparison: Comparison,
    *,
    knows_noise: bool,
    unfitted: np.ndarray,
) -> np.ndarray:
    """Return the covariance `[unknown, unknown]` of all unknowns.

    The `unfitted` modes were left at zero, and count as unknown all the same.

    Where the model explains the data to its noise, this is the inverse of Fisher's information.
    Otherwise the errors are not independent from pixel to pixel. Each unknown then gets the largest
    of three variances: that one times the reduced chi-square, the jackknife's over the folds, and
    the sandwich estimate's over the planes. To that is added a share of the shift that the folds'
    other unknowns would cause. A field's error bars always include the scatter among its sources.
    """
    framing, is_misfit = draft.instrument.framing, comparison.exceeds_noise()
    is_field, own = framing.source_count >= LEAST_FIELD, (free | unfitted)[folds.wanted]
    scale = comparison.lit_reduced if knows_noise else comparison.reduced
    if unfitted.any():
        variances = np.zeros(free.size)
        variances[free] = scale * np.diag(
            solve(folds.whole.of(free[folds.wanted]).hessian, np.eye(free.sum()))
        )
        prior = _unfitted_variance(draft, estimate, unfitted, variances) / scale
        sigmas = np.where(unfitted, np.sqrt(prior), np.inf)[folds.wanted]
        folds = replace(folds, whole=folds.whole.with_prior(sigmas, np.zeros(sigmas.size)))
    inverse = np.zeros((own.size, own.size))
    inverse[np.ix_(own, own)] = solve(folds.whole.of(own).hessian, np.eye(own.sum()))
    candidates = [scale * np.diag(inverse)]
    if is_misfit or is_field:
        steps = folds.steps(moving := folds.movable(free | unfitted))
        candidates.append(np.zeros(own.size))
        candidates[-1][moving] = steps.var(axis=0) * (len(steps) - 1)
    if is_misfit and not is_field and len(framing.cuts) >= LEAST_STAMPS:
        pulls = folds.cells.stamp_gradients() @ inverse
        candidates.append(pulls.var(axis=0, ddof=1) * len(pulls))
    growth = np.sqrt(np.max(candidates, axis=0) / np.maximum(np.diag(inverse), 1e-300))
    spread = inverse * np.outer(growth, growth)
    if is_misfit:
        shift = DOUBT * (folds.step(folds.wanted) - folds.step(free))
        spread += np.outer(shift, shift)
    whole = np.zeros((free.size, free.size))
    whole[np.ix_(folds.wanted, folds.wanted)] = spread
    return whole


def _unfitted_variance(
    draft: Chain, estimate: Estimate, unfitted: np.ndarray, variances: np.ndarray
) -> float:
    """Return an unfitted mode's expected square: the mean of the last two fitted orders'."""
    last = int(np.flatnonzero(unfitted)[0] - draft.instrument.parameters.places["modes"][0]) + 1
    first = next(j for j in range(2, MODES) if noll_indices(j)[0] >= noll_indices(last)[0] - 1)
    fitted = zernikes(draft.instrument, first, last)
    return float(np.mean(estimate.values[fitted] ** 2 + variances[fitted]))
