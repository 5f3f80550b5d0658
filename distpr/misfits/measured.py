"""One measured image, in the layout that the kernels read."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Measured:
    """This rank's lines of an image. `weights` and `offsets` may be one line that serves all.

    Attributes:
        amplitudes: `sign(I) sqrt|I|`, which keeps the intensities that noise made negative.
        weights: of each pixel in the misfit; zero where nothing was measured.
        offsets: intensity that is added to both model and data before they are compared.
        weighted, shifted: whether there are any weights, and any offsets, on any rank.
    """

    amplitudes: np.ndarray
    weights: np.ndarray
    offsets: np.ndarray
    weighted: bool
    shifted: bool

    @classmethod
    def of(
        cls,
        amplitudes: np.ndarray,
        weights: np.ndarray | float = 1.0,
        offsets: np.ndarray | float = 0.0,
    ) -> "Measured":
        """Wrap amplitudes `[line, pixel]`. A weight or an offset may be one number for all."""

        def lines(values: np.ndarray | float) -> np.ndarray:
            if isinstance(values, np.ndarray):
                return np.ascontiguousarray(values, amplitudes.dtype)
            return np.full((1, amplitudes.shape[1]), values, amplitudes.dtype)

        weighted = isinstance(weights, np.ndarray) or weights != 1
        shifted = isinstance(offsets, np.ndarray) or offsets != 0
        return cls(amplitudes, lines(weights), lines(offsets), bool(weighted), bool(shifted))

    def is_measured(self, start: int, stop: int) -> np.ndarray:
        """Return a mask `[line, pixel]` of the pixels with a weight, in these lines."""
        return self.weights[np.arange(start, stop) % len(self.weights)] > 0
