"""Bringing holograms of different magnifications to one scale."""

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from distpr.holography.sharpened import SharpenedDetector

LOBES = 4
"""The lobes of Lanczos's window. Four keep fringes of three pixels a cycle to about 1%."""


@dataclass(frozen=True)
class MagnifiedDetector(SharpenedDetector):
    """A detector that enlarges each plane about its middle pixel, by its factor in `zooms`."""

    zooms: tuple[float, ...] = field(default=(), kw_only=True)

    def intensity(self, plane: int, rows: range) -> np.ndarray:
        """Return some rows `[y, x]` of an enlarged plane, with NaN near any unusable pixel."""
        zoom, (height, width) = self.zooms[plane], self.shape
        if zoom == 1 or not rows:
            return super().intensity(plane, rows)
        y, y_weights = _taps(rows, height, zoom)
        x, x_weights = _taps(range(width), width, zoom)
        uncounted = replace(self, rejected=Counter())  # Neighbouring pieces read some rows twice.
        image = SharpenedDetector.intensity(uncounted, plane, range(y.min(), y.max() + 1))
        image = np.einsum("ykx,yk->yx", image[y - y.min()], y_weights)
        image = np.einsum("yxk,xk->yx", image[:, x], x_weights)
        if lost := int(np.isnan(image).sum()):
            self.rejected["near a bad one, in a plane that was enlarged"] += lost
        return image


def _taps(wanted: range, length: int, zoom: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the source pixels and their weights, `[pixel, tap]`, for part of an enlarged line."""
    places = length // 2 + (np.array(wanted) - length // 2) / zoom
    pixels = np.floor(places).astype(int)[:, None] + np.arange(1 - LOBES, LOBES + 1)
    gaps = pixels - places[:, None]
    weights = np.sinc(gaps) * np.sinc(gaps / LOBES)
    return np.clip(pixels, 0, length - 1), weights / weights.sum(axis=1, keepdims=True)
