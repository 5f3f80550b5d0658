"""Functions for use in formulas. Unlike the C library's, they let a loop vectorise."""

from typing import cast

import numpy as np

from distpr.parallel.intrinsics import rough_cube_root, split_exponent

# Unlike literals, these do not promote single-precision arithmetic to double.
ZERO, QUARTER, HALF, ONE, TWO, THREE, FOUR, TINY = (
    cast(float, np.float32(each)) for each in (0, 0.25, 0.5, 1, 2, 3, 4, 1e-30)
)
_ATANH_SERIES = tuple(2 / n for n in range(19, 1, -2))


def is_positive(weight: float) -> float:
    """As a factor. A sum with a condition in it would keep LLVM from vectorising the loop."""
    return ONE if weight > ZERO else ZERO


def log_excess(ratio: float) -> float:
    """`ratio - 1 - ln(ratio)`, which keeps its digits near 1, where the terms cancel."""
    real = type(ratio)
    mantissa, exponent = split_exponent(ratio)
    s = (mantissa - ONE) / (mantissa + ONE)
    series = real(0)
    for coefficient in _ATANH_SERIES:
        series = series * (s * s) + real(coefficient)
    near_one = s * ((mantissa - ONE) - s * s * series)
    return near_one + ((ratio - mantissa) - exponent * real(np.log(2.0)))


def cubic_root(p: float, q: float) -> float:
    """The largest root of `y^3 + p y = q`, for `q >= 0`.

    Cardano's formula cancels where `p` dominates. Here a blend of the roots of the limiting cases
    comes within 10%, and Newton's method, in a form without differences, does the rest.
    """
    cube = rough_cube_root(q)
    square = cube * cube
    blend = np.sqrt(square - p if p < ZERO else p * p + square * square)
    y = blend if p < ZERO else q / (blend + TINY)
    for _ in range(4):
        y = (TWO * y * y * y + q) / (THREE * y * y + p + TINY)
    return y


HELPERS = (is_positive, log_excess, cubic_root)
