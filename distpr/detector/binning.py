"""Reading a plane in coarse bins, for a first look at where its light is."""

import numpy as np

from distpr.detector.detector import Detector
from distpr.parallel.slabs import cut


def binned_plane(
    detector: Detector, plane: int, size: int, *, strip: int, dtype: type = float
) -> np.ndarray:
    """Return a plane `[y, x]` in bins of `size` pixels, without cosmic rays.

    No pixel counts for more than its brighter neighbour along y, or along x. A bin with a pixel
    that has no good neighbour either is NaN. `strip` rows of bins are read at a time.
    """
    strips, (height, width) = [], (n // size for n in detector.shape)
    for rows in cut(range(height * size), strip * size):
        values = detector.intensity(plane, rows)[:, : width * size]
        values = values.astype(dtype, copy=False)
        padded = np.pad(values, 1, constant_values=np.nan)
        values = np.fmin(values, np.fmax(padded[:-2, 1:-1], padded[2:, 1:-1]))
        values = np.fmin(values, np.fmax(padded[1:-1, :-2], padded[1:-1, 2:]))
        if detector.keys.images.header.colour:  # Some lie only diagonally from a red or a blue.
            padded = np.pad(values, 1, constant_values=np.nan)
            values = np.where(
                np.isnan(values), np.fmax(padded[:-2, 1:-1], padded[2:, 1:-1]), values
            )
        strips.append(
            values.reshape(-1, size, width, size).mean(axis=(1, 3)) if size > 1 else values
        )
    return np.concatenate(strips)
