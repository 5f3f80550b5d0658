"""What only a field of many sources can tell: which are outliers, and each one's aberration."""

from dataclasses import replace

import numpy as np

from distpr.wavefront.chain.chain import Estimate
from distpr.wavefront.chain.comparison import Comparison
from distpr.wavefront.chain.fitter import Fitter
from distpr.wavefront.chain.folds import Folds
from distpr.wavefront.chain.normal_equations import solve
from distpr.wavefront.geometry.framing import LEAST_FIELD

OUTLIER_SIGMAS = 4.0
"""How far above the median a source is an outlier, in robust standard deviations of the sources."""
LEAST_OUTLIER_RATIO = 1.6
"""However alike the others are, a source is an outlier only if it differs by this factor too."""
SIGMA_PER_MAD = 1.48
"""A normal distribution's standard deviation over its median absolute deviation."""


def drop_odd_sources(fitter: Fitter, estimate: Estimate, comparison: Comparison) -> bool:
    """Leave out sources that fit far worse than the rest, or are far brighter.

    Returns whether there are any.
    """
    framing = fitter.instrument.framing
    if framing.source_count < LEAST_FIELD:
        return False
    chi_squares, pixels, signals = (
        np.bincount(framing.sources, each)
        for each in (comparison.chi_squares, comparison.pixels, comparison.signals)
    )
    # Noise adds a floor to each misfit, so that a faint source is not odd by chance.
    misfits = np.sqrt((np.maximum(chi_squares - pixels, 0) + 0.2 * pixels) / signals)
    log_fluxes = estimate.values[fitter.parameters.places["flux"]]
    is_odd = _is_high(np.log(misfits)) | _is_high(log_fluxes)
    fitter.believe(fitter.beliefs._replace(dropped=np.flatnonzero(is_odd).tolist()))
    return bool(is_odd.any())


def _is_high(logarithms: np.ndarray) -> np.ndarray:
    """Return a mask of the values that are outliers above the median."""
    gaps = logarithms - np.median(logarithms)
    return gaps > max(
        OUTLIER_SIGMAS * SIGMA_PER_MAD * np.median(abs(gaps)), np.log(LEAST_OUTLIER_RATIO)
    )


def source_steps(fitter: Fitter, folds: Folds, free: np.ndarray) -> np.ndarray:
    """Return how the unknowns would change in a fit to each source alone, `[source, unknown]`."""
    parameters, framing = fitter.parameters, fitter.instrument.framing
    own = parameters.named("modes", "flux", "background", "haze", "place", "common focus")
    own, cells = (own & free)[folds.wanted], folds.cells
    steps, places = np.zeros((framing.source_count, free.size)), np.flatnonzero(folds.wanted)
    for source, step in enumerate(steps):
        its = framing.sources[cells.numbers] == source
        acting = abs(cells.design[[*cells.shared, *cells.local[its].ravel()]]).sum(axis=0) > 0
        (kept,) = np.nonzero(own & acting)
        alone = replace(cells, design=cells.design[:, kept]).total(
            np.broadcast_to(its[:, None], cells.gradients.shape[:2])
        )
        alone = alone.with_prior(parameters.prior[places[kept]], np.zeros(kept.size))
        step[places[kept]] = -solve(*alone)
    return steps
