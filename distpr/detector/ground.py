"""A ground that is the same in every plane, such as dirt or stray light, from a fit's residuals.

The source's light changes with the focus, and the ground does not. So each pixel's ground is what
the model leaves there, above all in the planes where the source lights it least.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy import ndimage

from distpr.detector.stamps import Stamp

DISTRUST = 0.1
"""The share of the source's light by which the model is taken to be off."""
SMOOTHING = 0.7
"""A Gaussian's sigma in pixels. It halves the noise, and leaves a speck most of its height."""


def box_of(stamps: Iterable[Stamp]) -> tuple[range, range]:
    """Return the rows and the columns that hold all these stamps."""
    cuts = [each.cut for each in stamps]
    rows, columns = (
        range(min(each.start for each in spans), max(each.stop for each in spans))
        for spans in ([cut.rows for cut in cuts], [cut.columns for cut in cuts])
    )
    return rows, columns


def within(stamp: Stamp, box: tuple[range, range]) -> tuple[slice, ...]:
    """Return where a stamp lies in a map of the box."""
    spans = zip((stamp.cut.rows, stamp.cut.columns), box, strict=True)
    return tuple(slice(own.start - whole.start, own.stop - whole.start) for own, whole in spans)


def trust(stamp: Stamp, signal: np.ndarray) -> np.ndarray:
    """Return each pixel's weight as a witness of the ground."""
    return (stamp.used_weights > 0) / (stamp.variance(stamp.intensity) + (DISTRUST * signal) ** 2)


def common_ground(
    stamps: Sequence[Stamp],
    residuals: Sequence[np.ndarray],
    weights: Sequence[np.ndarray],
    box: tuple[range, range],
) -> np.ndarray:
    """Return the stamps' weighted mean residual as a map of the box; zero where none lies."""
    sums = np.zeros((2, *map(len, box)))
    for stamp, residual, weight in zip(stamps, residuals, weights, strict=True):
        sums[:, *within(stamp, box)] += weight * residual, weight
    total, weight = ndimage.gaussian_filter(sums, SMOOTHING, axes=(1, 2))
    return np.divide(total, weight, out=np.zeros_like(total), where=weight > 0)
