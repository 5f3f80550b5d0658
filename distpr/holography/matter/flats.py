"""A flat field that has drifted: a smooth factor on each plane, which no object has caused.

A drift is `[plane, term]`: the logarithm of that factor, in the terms of `terms_at`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distpr.holography.matter.thin_object import StoppableTask
from distpr.holography.planes import Planes
from distpr.solvers.interfaces import Evaluation

TERMS = 6
"""A constant, two slopes and three curvatures."""
VARIANCES = 0, 1 / 3, 1 / 3, 4 / 45, 1 / 9, 4 / 45
"""Of each term over the frame."""
MOST_STEP = 0.5
"""A larger change of a drift comes from a trial step that has gone astray, and is ignored."""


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


def evens_out(images: np.ndarray, drift: np.ndarray, is_clear: np.ndarray) -> bool:
    """Return whether images `[plane, y, x]` are more even without a drift, where `is_clear`.

    A drift can also stand in for a part of a broad object, which a clear beam then belies.
    """
    x, y = np.nonzero(is_clear)
    width, height = is_clear.shape
    terms = terms_at(np.arange(width), np.arange(height), (height, width))[x, y]
    light = images[:, y, x]
    before, after = (np.nanvar(light * np.exp(-n * drift @ terms.T), axis=1).sum() for n in (0, 1))
    return bool(after < before)


@dataclass(frozen=True, kw_only=True)
class DriftingTask(StoppableTask):
    """A task on one rank that fits the planes' drift at each evaluation, and divides it out.

    A phase could mimic what the planes' drifts have in common. Only a clear beam, in which it
    must be level, tells the two apart. Without one, just their differences are fitted.

    `drift` is what has been divided out so far, and is updated in place.
    """

    drift: np.ndarray

    @cached_property
    def _inverses(self) -> list[np.ndarray]:
        """For each plane, the matrix `[term, pixel]` from a residual to the drift that fits it."""
        planes = self.thin.planes
        height, width = planes.spectrum.shape
        terms = terms_at(np.arange(width), np.arange(height), (height, width))
        beams = (each.data.amplitudes * each.data.is_measured(0, width) for each in planes.images)
        return [np.linalg.pinv((terms * each[..., None] / 2).reshape(-1, TERMS)) for each in beams]

    def evaluate(self, x: np.ndarray, gradient: np.ndarray) -> Evaluation:
        planes = self.thin.planes
        with self.thin.wave(x) as spectrum:
            gaps = [
                each.data.amplitudes - planes.moduli(each, spectrum).T for each in planes.images
            ]
        step = np.array([a @ b.ravel() for a, b in zip(self._inverses, gaps, strict=True)])
        shared = TERMS if self.thin.clear is None else 1  # The phase stands for these.
        step[:, :shared] -= step[:, :shared].mean(axis=0)
        if np.abs(step).max() < MOST_STEP:
            divide_by(planes, step)
            self.drift[:] += step
        return super().evaluate(x, gradient)
