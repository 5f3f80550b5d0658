"""Elementary functions for the misfits' formulas. Unlike the C library's, they vectorise."""

from typing import cast

import numpy as np

from distpr.parallel.intrinsics import rough_cube_root, rough_inverse_root, split_exponent

# Unlike literals, these do not promote single-precision arithmetic to double.
ZERO, QUARTER, HALF, ONE, TWO, THREE, FOUR, TINY = (
    cast(float, np.float32(each)) for each in (0, 0.25, 0.5, 1, 2, 3, 4, 1e-30)
)
_SERIES = np.float32(3 / 8), np.float32(5 / 16)
"""The coefficients of `x^2` and `x^3` in the series of `(1 - x)^(-1/2)`."""
_ATANH_SERIES = tuple((2 / n, 2 / (n + 2)) for n in range(15, 1, -4))
"""The coefficients of `2 atanh(s)` from `s^3` to `s^17`, in pairs, the highest pair first."""


def is_positive(weight: float) -> float:
    """Return 1 for a positive weight and otherwise 0, to be used as a factor.

    A sum with a condition in it would keep LLVM from vectorising the loop.
    """
    return ONE if weight > ZERO else ZERO


def inverse_root(value: float) -> float:
    """Return `1 / sqrt(value)` to rounding, by multiplications alone: division and roots are slow.

    Each step is the series of `(1 - excess)^(-1/2)` to its cube, and gives four times the digits.
    At zero the result is large, but finite.
    """
    guess = rough_inverse_root(value)
    for _ in range(2):
        excess = ONE - value * guess * guess
        guess += guess * excess * (HALF + excess * (_SERIES[0] + excess * _SERIES[1]))
    return guess


def log_excess(ratio: float) -> float:
    """Return `ratio - 1 - ln(ratio)`, keeping its digits near 1, where the terms cancel."""
    real = type(ratio)
    mantissa, exponent = split_exponent(ratio)
    s = (mantissa - ONE) / (mantissa + ONE)
    s2, even, odd = s * s, real(0), real(0)
    for first, second in _ATANH_SERIES:  # Two short chains run faster than one long one.
        even, odd = even * (s2 * s2) + real(first), odd * (s2 * s2) + real(second)
    near_one = s * ((mantissa - ONE) - s2 * (even + s2 * odd))
    return near_one + ((ratio - mantissa) - exponent * real(np.log(2.0)))


def cubic_root(p: float, q: float) -> float:
    """Return the largest root of `y^3 + p y = q`, for `q >= 0`.

    Cardano's formula cancels where `p` dominates. Here a blend of the roots of the limiting cases
    comes within 10%, and two steps of Halley's method bring that to 1e-9.
    """
    cube = rough_cube_root(q)
    square = cube * cube
    blend = np.sqrt(square - p if p < ZERO else p * p + square * square)
    y = blend if p < ZERO else q / (blend + TINY)
    for _ in range(2):
        inner = y * y + p
        excess, slope = y * inner - q, TWO * y * y + inner
        divisor = slope * slope - THREE * y * excess
        y -= excess * slope / divisor if divisor > ZERO else ZERO
    return y


HELPERS = (is_positive, inverse_root, log_excess, cubic_root)
