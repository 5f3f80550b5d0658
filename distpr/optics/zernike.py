"""Zernike polynomials in Noll's order, with unit RMS over the unit disc."""

from functools import cache
from math import comb, isqrt

import numpy as np

POINTS_AT_ONCE = 4096
"""Few enough that all modes at these points stay in cache."""

_FAMILIES = {1: "coma", 2: "astigmatism", 3: "trefoil", 4: "tetrafoil", 5: "pentafoil"}
_ORDERS = ("", "secondary ", "tertiary ", "quaternary ")
_LOWEST = {1: "piston", 2: "tilt x", 3: "tilt y", 4: "defocus"}


def noll_indices(j: int) -> tuple[int, int]:
    """Return the radial order `n` and azimuthal order `m` of `Z_j`. A negative `m` is a sine."""
    n = (isqrt(8 * j - 7) - 1) // 2
    place = j - n * (n + 1) // 2
    m = 2 * (place // 2) if n % 2 == 0 else 2 * ((place - 1) // 2) + 1
    return n, m if j % 2 == 0 else -m


def ansi_index(j: int) -> int:
    """Return the index of Noll's `Z_j` in the order of ANSI Z80.28 and OSA, which counts from 0."""
    n, m = noll_indices(j)
    return (n * (n + 2) + m) // 2


def fringe_index(j: int) -> int:
    """Return the index of Noll's `Z_j` in the Fringe order, which counts from 1.

    The Fringe set has 37 terms. The first 36 follow one rule, and the last is the spherical term of
    order 12, which that rule would make 49th. Modes outside the set follow it, in the rule's order.
    """
    n, m = noll_indices(j)
    by_rule = (1 + (n + abs(m)) // 2) ** 2 - 2 * abs(m) + (m < 0)
    return 37 if by_rule == 49 else by_rule + (37 <= by_rule < 49)


def rim_height(j: int) -> float:
    """Return the peak of `Z_j` at the rim. Fringe polynomials are scaled to 1 there."""
    n, m = noll_indices(j)
    return float(np.sqrt((n + 1) * (2 if m else 1)))


def mode_name(j: int) -> str:
    """Return the usual name of Noll's `Z_j`, such as "secondary coma x"."""
    if j in _LOWEST:
        return _LOWEST[j]
    n, m = noll_indices(j)
    primary_n = {0: 4, 1: 3}.get(abs(m), abs(m))  # Lower orders are piston, defocus and tilt.
    order = (n - primary_n) // 2
    prefix = _ORDERS[order] if order < len(_ORDERS) else f"order-{n} "
    if m == 0:
        return f"{prefix}spherical"
    family = _FAMILIES.get(abs(m), f"{abs(m)}-foil")
    sine, cosine = ("y", "x") if m % 2 else ("oblique", "vertical")
    return f"{prefix}{family} {sine if m < 0 else cosine}"


def _radial_coefficients(n: int, m: int) -> list[int]:
    """Return the coefficients in `rho^2` of the radial polynomial over `rho^|m|`, highest first."""
    half = (n - abs(m)) // 2
    return [(-1) ** k * comb(n - k, k) * comb(n - 2 * k, half - k) for k in range(half + 1)]


def zernike(j: int, y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return Noll's `Z_j` at points whose coordinates are in units of the pupil's radius."""
    # Keep this arithmetic to the bit: `wavefront/migrations` needs it to read old checkpoints.
    n, m = noll_indices(j)
    radial = np.sqrt(n + 1) * np.polyval(_radial_coefficients(n, m), x * x + y * y)
    if m == 0:
        return radial
    azimuthal = (x + 1j * y) ** abs(m)
    return np.sqrt(2) * radial * (azimuthal.imag if m < 0 else azimuthal.real)


def _first_zernikes(modes: int, y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return the first polynomials at some points, `[mode, point]`, Z1 first.

    The modes share their factors, which saves most of the work.
    """
    orders, coefficients = _radial_table(modes)
    radial = coefficients @ _powers(x * x + y * y, coefficients.shape[1])
    azimuthal = _powers(x + 1j * y, max(map(abs, orders)) + 1)
    for row, m in zip(radial, orders, strict=True):
        row *= azimuthal[-m].imag if m < 0 else azimuthal[m].real
    return radial


@cache
def _radial_table(modes: int) -> tuple[list[int], np.ndarray]:
    """Return each mode's `m`, and its normalised coefficients `[mode, power]` in `rho^2`."""
    indices = [noll_indices(j) for j in range(1, modes + 1)]
    table = np.zeros((modes, indices[-1][0] // 2 + 1))
    for j, (n, m) in enumerate(indices, start=1):
        rising = _radial_coefficients(n, m)[::-1]
        table[j - 1, : len(rising)] = rim_height(j) * np.array(rising, float)
    return [m for _, m in indices], table


def _powers(values: np.ndarray, count: int) -> np.ndarray:
    """Return the first `count` powers, from the zeroth on, as `[power, point]`."""
    powers = np.ones((count, len(values)), values.dtype)
    for k in range(1, count):
        np.multiply(powers[k - 1], values, out=powers[k])
    return powers


def fit_zernikes(phase: np.ndarray, y: np.ndarray, x: np.ndarray, modes: int) -> np.ndarray:
    """Return the least-squares coefficients of the first `modes` polynomials, Z1 first.

    `phase` is `[point]`, or `[point, column]` for several fits at once. The coefficients have its
    unit, and `y` and `x` are in units of the pupil's radius.
    """
    gram, moments = np.zeros((modes, modes)), np.zeros((modes, *phase.shape[1:]))
    for start in range(0, len(phase), POINTS_AT_ONCE):
        part = slice(start, start + POINTS_AT_ONCE)
        basis = _first_zernikes(modes, y[part], x[part])
        gram += basis @ basis.T
        moments += basis @ phase[part]
    return np.linalg.lstsq(gram, moments)[0]
