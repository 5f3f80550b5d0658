"""The eigenvalues of one image's Hessian in closed form: Corollary 5 of Li and Zhou."""

import numpy as np

from distpr.fitting.terms import ImageTerm, Sweep
from distpr.parallel.slabs import sample

MOST_WIDTH = 512
"""A wider image is thinned evenly to at most this many pixels across."""


def image_eigenvalues(image: ImageTerm, hessian: Sweep, x: np.ndarray) -> np.ndarray:
    """Return the Hessian's eigenvalues at `x` in rising order, two for each measured pixel.

    The transform is unitary, so they are those of the pixels' own 2 x 2 Hessians, whose axes lie
    along the field and across it.
    """
    points = image.pipeline.transformed(x, image.phasor)
    along = np.exp(1j * np.angle(points))
    both = along * (1 + 1j)
    hessian.against(image.data, points)(both, 0, len(both))
    both = np.where(image.data.is_measured(0, len(both)), both / along, np.nan)
    step = -(-max(image.lines.length, both.shape[1]) // MOST_WIDTH)
    kept = sample(both, image.lines, range(0, image.lines.length, step), slice(None, None, step))
    kept = kept[~np.isnan(kept)]
    return np.sort(np.append(kept.real, kept.imag))
