"""Cutting a large frame into patches, and joining their objects without seams."""

import math
from collections.abc import Sequence
from itertools import product

import numpy as np

from distpr.parallel.slabs import as_slice

WIDTH = 128.0
"""A patch's width in lambda / D: room for many point spread functions, yet small enough for one
wavefront to hold across it."""
LEAST_WIDTH = 192
"""A patch's least width in pixels, however coarse the sampling."""
MOST_UNCUT = 1.4
"""In widths of a patch. A side up to this long stays whole, as two patches would mostly overlap."""
OVERLAP = 0.09
"""The least share of a patch that its neighbour covers too."""

Tile = tuple[range, range]
"""A patch's rows and columns in the frame."""


def tiles(window: Tile, sampling: float) -> list[Tile]:
    """Return the rows and columns of each patch, from the middle of the window outward.

    `sampling` is in pixels per lambda / D.
    """
    width = max(LEAST_WIDTH, 8 * round(WIDTH * sampling / 8))  # Such lengths transform quickly.
    every = list(product(_spans(window[0], width), _spans(window[1], width)))
    middle = centre(window)
    return sorted(every, key=lambda tile: float(np.linalg.norm(centre(tile) - middle)))


def _spans(whole: range, width: int) -> list[range]:
    """Cut one side of the window into evenly spaced, overlapping ranges of this width."""
    if len(whole) <= MOST_UNCUT * width:
        return [whole]
    count = math.ceil((len(whole) - OVERLAP * width) / ((1 - OVERLAP) * width))
    starts = np.linspace(whole.start, whole.stop - width, count).round().astype(int)
    return [range(start, start + width) for start in starts.tolist()]


def centre(tile: Tile) -> np.ndarray:
    """Return a tile's centre `[y, x]`, in pixels of the frame."""
    return np.array([(each.start + each.stop - 1) / 2 for each in tile])


def joined(patches: Sequence[tuple[Tile, np.ndarray]], window: Tile) -> np.ndarray:
    """Blend the patches' maps `[y, x]` into one map of the window.

    Where patches overlap, each counts the less the nearer its own edge is.
    """
    total, weights = np.zeros((2, len(window[0]), len(window[1])), np.float32)
    for tile, values in patches:
        y, x = (
            np.minimum(np.arange(1, len(each) + 1), np.arange(len(each), 0, -1)) for each in tile
        )
        place = as_slice(tile[0], window[0].start), as_slice(tile[1], window[1].start)
        share = np.outer(y, x).astype(np.float32) ** 2
        total[place] += share * values
        weights[place] += share
    return total / weights
