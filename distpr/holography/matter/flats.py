"""A flat field that has drifted: a smooth factor on each plane, which no object has caused.

A drift is `[plane, term]`: the logarithm of that factor, in the terms of `terms_at`.
"""

import numpy as np

from distpr.holography.matter.thin_object import ThinObject
from distpr.holography.planes import Planes

TERMS = 6
"""A constant, two slopes and three curvatures."""


def terms_at(columns: np.ndarray, rows: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Return the terms `[x, y, term]` at these pixels, with y and x from -1 to 1."""
    y, x = np.meshgrid((2 * rows + 1) / shape[0] - 1, (2 * columns + 1) / shape[1] - 1)
    return np.stack([1 + 0 * x, y, x, y * y - 1 / 3, x * y, x * x - 1 / 3], axis=-1)


def divide_by(planes: Planes, drift: np.ndarray) -> None:
    """Take a drift out of the planes' images, in place."""
    shape = planes.spectrum.shape
    for columns, place in planes.pipeline.pixels.pieces(shape[0]) if drift.any() else ():
        terms = terms_at(np.array(columns), np.arange(shape[0]), shape)
        for image, own in zip(planes.images, drift, strict=True):
            image.data.amplitudes[place] *= np.exp(-np.einsum("xyk,k->xy", terms, own) / 2)


def find_drift(thin: ThinObject, phase: np.ndarray, is_clear: np.ndarray) -> np.ndarray:
    """Return the drift that a fit on one rank leaves, and free its `phase` of the rest, in place.

    A phase mimics what the planes' drifts have in common. That shows only where the frame
    `is_clear`, `[x, y]`, since the phase should be level there.
    """
    planes, (rows, columns), shape = thin.planes, thin.grid.frame, thin.planes.spectrum.shape
    terms = terms_at(np.arange(shape[1]), np.arange(shape[0]), shape)
    if is_clear.any():
        bow = np.linalg.lstsq(terms[is_clear], phase[np.ix_(columns, rows)][is_clear], 1e-2)[0]
        phase -= thin.grid.extended(terms[..., 1:] @ bow[1:])
    drifts = []
    with thin.wave(thin.vector(phase)) as spectrum:
        for image in planes.images:
            model, is_used = planes.moduli(image, spectrum).T, image.data.is_measured(0, shape[1])
            design = (terms * model[..., None] / 2)[is_used]
            drifts.append(np.linalg.lstsq(design, (image.data.amplitudes - model)[is_used])[0])
    return np.array(drifts)
