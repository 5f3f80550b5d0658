"""The two floating-point precisions of a solve."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Precision:
    """A precision's name, with its real and its complex NumPy type."""

    name: str
    real: np.dtype
    complex: np.dtype

    @property
    def rounding(self) -> float:
        """The machine epsilon: the gap between 1 and the next larger number."""
        return float(np.finfo(self.real).eps)


SINGLE = Precision("single", np.dtype(np.float32), np.dtype(np.complex64))
DOUBLE = Precision("double", np.dtype(np.float64), np.dtype(np.complex128))
PRECISIONS = {precision.name: precision for precision in (SINGLE, DOUBLE)}
