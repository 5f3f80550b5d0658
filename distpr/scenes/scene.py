"""What defines a simulated wavefront."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

PupilFunction = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From `y` and `x`, which are 1 at the rim, where the pupil is open and its phase in radians."""


@dataclass(frozen=True)
class WavefrontScene:
    """A pupil half as wide as the grid, seen at several amounts of defocus, in waves."""

    description: str
    size: int
    defocus: tuple[float, ...]
    pupil: PupilFunction
