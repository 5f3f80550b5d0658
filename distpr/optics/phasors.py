"""Unit phasors, several times as fast as NumPy makes them."""

from math import factorial

import numpy as np

from distpr.parallel.compiled import kernel

_SERIES = tuple(
    ((-1) ** n / factorial(2 * n), (-1) ** n / factorial(2 * n + 1)) for n in range(10, -1, -1)
)
"""The Taylor coefficients of `cos(x)` and `sin(x) / x` in `x^2`, highest first. Eleven terms reach
double precision up to `x = pi / 2`."""


@kernel("float64[:, ::1], float64, {complex}[:, ::1]")
def unit_phasors(phase: np.ndarray, factor: float, out: np.ndarray) -> None:
    """Write `exp(i factor phase)` into `out`, as the square of the series for half the angle."""
    for row in range(len(phase)):
        angles, target = phase[row], out[row]
        for i in range(angles.size):
            turns = angles[i] * (factor / (2 * np.pi))
            half = np.pi * (turns - np.rint(turns))
            cosine = sinc = 0.0
            for even, odd in _SERIES:
                cosine, sinc = cosine * (half * half) + even, sinc * (half * half) + odd
            sine = half * sinc
            target[i] = complex((cosine - sine) * (cosine + sine), 2 * sine * cosine)
