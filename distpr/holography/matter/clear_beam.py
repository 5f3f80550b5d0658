"""Finding where the beam is clear, from a first fit of an object's phase.

The images say little of the phase's slow changes. But wherever no matter lies the phase has one
level, which ties those changes down from all sides.
"""

import numpy as np
from scipy import ndimage

from distpr.holography.matter.powers import Powers
from distpr.holography.matter.reading import Reading
from distpr.holography.matter.thin_object import ThinObject

EMPTY = 0.2
"""An edge looks empty if its detail has under this share of the power of an average line's."""
SIGNIFICANCE = 3.0
"""Matter shows where the phase has a structure of so many standard deviations."""
WIDEST, WIDEST_AMID_DRIFT = 1 / 12, 1 / 60
"""The widest scale, as a share of the frame. What is left of a drift would pass for wide matter."""
MARGIN = 1.0
"""What is found at one scale is widened by so many times that scale, for its faint rim."""


def clear_sides(phase: np.ndarray) -> np.ndarray:
    """Return a mask of those edges of a frame's phase `[x, y]` along which it has no detail.

    Detail is a second difference, which ignores the slopes that the images leave open.
    """
    is_clear = np.zeros(phase.shape, bool)
    for scale in (each for each in (1, 3) if 8 * each < min(phase.shape)):
        smooth, step = ndimage.gaussian_filter(phase, scale, mode="nearest"), 2 * scale
        for lines, mask in (smooth, is_clear), (smooth.T, is_clear.T):
            bends = lines[:, 2 * step :] - 2 * lines[:, step:-step] + lines[:, : -2 * step]
            detail = np.mean(bends**2, axis=1)
            for edge in 0, -1:
                mask[edge] |= detail[edge] < EMPTY * detail.mean()
    return is_clear


def find_clear_beam(
    thin: ThinObject, phase: np.ndarray, powers: Powers, reading: Reading
) -> np.ndarray:
    """Return a mask `[x, y]` of the frame, where a fit on one rank shows no matter at any scale.

    Fine scales come first, and each leaves out what those before have found. So a strong object
    does not cast a wide shadow. What matter encloses counts as matter. Near the reading's clear
    sides a mean is one-sided, and would take a mere slope for matter.
    """
    rows, columns = thin.grid.frame
    phase = phase[np.ix_(columns, rows)].astype(float)
    is_clear, scale = np.ones(phase.shape, bool), 0.7
    sides, widest = reading.is_clear, WIDEST_AMID_DRIFT if reading.has_drifted else WIDEST
    inward = ndimage.distance_transform_edt(~sides)
    while scale < widest * min(phase.shape) and is_clear.any():
        detail = _mean_over(phase, is_clear, scale) - _mean_over(phase, is_clear, 2 * scale)
        power = _mean_over(detail**2, is_clear, scale)
        is_matter = is_clear & (inward > 3 * scale)
        is_matter &= power > SIGNIFICANCE**2 * _variance(thin, powers, scale)
        if is_matter.any():
            is_clear &= ndimage.distance_transform_edt(~is_matter) > MARGIN * scale
        scale *= 2
    return sides | ~ndimage.binary_fill_holes(~is_clear)


def _mean_over(values: np.ndarray, mask: np.ndarray, scale: float) -> np.ndarray:
    """Return the Gaussian mean of the masked values about each pixel."""
    total, weight = ndimage.gaussian_filter(
        [values * mask, mask], scale, mode="constant", axes=(1, 2), truncate=3
    )
    return total / np.maximum(weight, 1e-9)


def _variance(thin: ThinObject, powers: Powers, scale: float) -> float:
    """Return the variance of the error of a Gaussian mean less one twice as wide."""
    total = 0.0
    for place, y, x in thin.grid.frequencies():
        squared = y * y + x * x
        mean = np.exp(-2 * (np.pi * scale) ** 2 * squared)
        error = powers.of_error(thin, place, y, x)
        total += np.sum(thin.grid.shares * (mean - mean**4) ** 2 * error)
    return total / (thin.grid.columns.length * thin.grid.pipeline.depth)
