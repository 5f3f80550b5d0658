"""From an image of unit flux to what the camera reads: its flux, and the background under it."""

import numpy as np

from distpr.precision import Precision

SKY_INPUTS = ("sky_y", "sky_x", "sky_yy", "sky_xy", "sky_xx")
"""The slopes and curvatures of an uneven background, with distances in a stamp's half-widths."""
EXPOSURE_INPUTS = ("flux", "background", *SKY_INPUTS)
"""For each image: the logarithm of its flux, and its background."""


class ExposureStage:
    """The stage that scales each image by its flux, and lays a background under it.

    Inputs are `[image, input]`, in the order of `EXPOSURE_INPUTS`, and images `[image, y, x]`.

    `half_width` is the distance from the middle, in pixels, at which a slope of 1 adds 1.
    """

    def __init__(self, shape: tuple[int, int], half_width: float, precision: Precision) -> None:
        self._shape, self._real = shape, precision.real
        y, x = np.meshgrid(*((np.arange(n) - n // 2) / half_width for n in shape), indexing="ij")
        terms = [np.ones(shape), y, x, y * y, x * y, x * x]
        self._terms = np.reshape(terms, (len(terms), -1)).astype(precision.real)

    def flux(self, inputs: np.ndarray) -> np.ndarray:
        """Return each image's flux, `[image, 1, 1]`."""
        return np.exp(inputs[:, 0, None, None]).astype(self._real)

    def forward(self, pixels: np.ndarray, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the source's light and the background, whose sum is the model."""
        background = inputs[:, 1:].astype(self._real) @ self._terms
        return pixels * self.flux(inputs), background.reshape(pixels.shape)

    def adjoint(
        self, signal: np.ndarray, inputs: np.ndarray, by_model: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """From a gradient by the model, return those by the pixels and by the inputs."""
        flat = by_model.reshape(len(by_model), -1)
        by_flux = np.vecdot(flat, signal.reshape(flat.shape))
        return by_model * self.flux(inputs), np.column_stack([by_flux, flat @ self._terms.T])

    def tangent(self, signal: np.ndarray, which: int) -> np.ndarray:
        """Return the derivative of the model by one of each image's inputs."""
        if EXPOSURE_INPUTS[which] == "flux":
            return signal
        return np.broadcast_to(self._terms[which - 1].reshape(self._shape), signal.shape)
