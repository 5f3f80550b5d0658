"""A background that slopes or curves across each source's stamps."""

from collections.abc import Sequence

import numpy as np

from distpr.wavefront.chain.effects.effect import ImageEffect, Unknowns
from distpr.wavefront.geometry.framing import LEAST_FIELD, Framing
from distpr.wavefront.geometry.optics import Optics

OF_Y, OF_X = (1, 0, 2, 1, 0), (0, 1, 0, 1, 2)
"""The powers of y and of x in each term: two slopes, and three curvatures."""


class UnevenSky(ImageEffect):
    """A polynomial on the background, with distances in half-widths of the widest stamp."""

    unknowns = (
        Unknowns("sky slope", 2, each="source", unit=None),
        Unknowns("sky curve", 3, each="source", unit=None),
    )
    acts_on, candidate = "background", "usual"

    def __init__(self, optics: Optics, framing: Framing, numbers: Sequence[int]) -> None:
        super().__init__(optics, framing, numbers)
        half_width = framing.widest / 2
        y, x = ((np.arange(n) - n // 2) / half_width for n in self.shape)
        self._y, self._x = y ** np.c_[list(OF_Y)], x ** np.c_[list(OF_X)]

    @classmethod
    def trials(cls, optics: Optics, framing: Framing) -> list[list[str]]:
        """A field's stamps are small, and their slopes are always fitted."""
        is_field = framing.source_count >= LEAST_FIELD
        return [] if is_field else [["sky slope"], ["sky slope", "sky curve"]]

    def forward(self, images: np.ndarray, values: np.ndarray) -> np.ndarray:
        return images + (values[:, None] * self._y.T) @ self._x

    def adjoint(
        self, images: np.ndarray, values: np.ndarray, by_output: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        return by_output, np.vecdot(self._y @ by_output, self._x)

    def tangent(self, images: np.ndarray, values: np.ndarray, which: int) -> np.ndarray:
        return np.broadcast_to(np.outer(self._y[which], self._x[which]), images.shape)

    def carry(self, images: np.ndarray, values: np.ndarray, changes: np.ndarray) -> np.ndarray:
        return changes
