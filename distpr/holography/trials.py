"""Fits of a window without some of its pixels, which are scored by how well they predict those.

One hologram can be fitted under almost any prior, but only a true one fills its gaps.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from distpr.contest.record import Tried
from distpr.holography.annealing import GROWING_ROUNDS, PriorChoice, anneal, clear_beam
from distpr.holography.window import Window

PADDING = 1.5
"""The grid's width in frames where fringes cross the frame's edges. It keeps those of one edge from
the opposite one."""
LEAST_GAP = 4
"""The least side in pixels of the squares that are left out."""
LEAST_SQUARES = 16
"""Larger squares leave at least this many across the window."""
CLEARLY = 1.05
"""A candidate is clearly better than another whose score is this many times its own."""
LEFT_OUT = 1 / 8
"""The share of the pixels in those squares."""


def left_out_miss(
    window: Window, choice: PriorChoice, padding: float, beam: np.ndarray | float = 1.0
) -> float:
    """Return the RMS by which a fit on this rank misses the amplitudes that it was not shown.

    It is a share of their standard deviation. `beam` is a flat field `[y, x]` to divide by.
    """
    (count, height, width), gap = window.images.shape, _gap(window)
    draws = np.random.default_rng(0).random((count, -(-height // gap), -(-width // gap)))
    is_hidden = (draws < LEFT_OUT).repeat(gap, 1).repeat(gap, 2)[:, :height, :width]
    shown = replace(window, images=np.where(is_hidden, np.nan, window.images / beam))
    planes = shown.load_alone(padding)
    found = anneal(planes, clear_beam(planes, choice), GROWING_ROUNDS)
    found = anneal(planes, replace(found, is_convex=not choice.is_sparse), GROWING_ROUNDS // 2)
    model = planes.measurements.unit * np.array([planes.moduli(i, found.x) for i in planes.images])
    data = np.sqrt(np.maximum(window.images, 0))
    misses = (model * np.sqrt(beam) - data)[is_hidden & np.isfinite(data)]
    return float(np.sqrt(np.sum(misses**2) / max(misses.size * np.nanvar(data), 1e-30)))


def _gap(window: Window) -> int:
    """Return the squares' side in pixels: the radius of the first Fresnel zone, if that fits.

    A narrower gap is filled from its rim under any prior.
    """
    medium = window.medium.free_space()
    zone = np.sqrt(abs(window.places[:, 0]).max() * medium.wavelength / medium.index)
    return int(
        max(LEAST_GAP, min(zone / medium.sample, min(window.images.shape[1:]) / LEAST_SQUARES))
    )


def rows_of(stage: str, scores: Mapping[str, float]) -> list[Tried]:
    """Return the rows of one question's candidates, from their names and scores."""
    return [Tried(name, float(score), np.nan, stage) for name, score in scores.items()]
