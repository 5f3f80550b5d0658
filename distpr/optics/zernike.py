"""Zernike polynomials in Noll's order, with unit RMS over the unit disc."""

from math import comb, isqrt

import numpy as np

_FAMILIES = {1: "coma", 2: "astigmatism", 3: "trefoil", 4: "tetrafoil", 5: "pentafoil"}
_ORDERS = ("", "secondary ", "tertiary ", "quaternary ")
_LOWEST = {1: "piston", 2: "tilt x", 3: "tilt y", 4: "defocus"}


def noll_indices(j: int) -> tuple[int, int]:
    """The radial order `n` and the azimuthal order `m` of `Z_j`. A negative `m` is a sine."""
    n = (isqrt(8 * j - 7) - 1) // 2
    place = j - n * (n + 1) // 2
    m = 2 * (place // 2) if n % 2 == 0 else 2 * ((place - 1) // 2) + 1
    return n, m if j % 2 == 0 else -m


def ansi_index(j: int) -> int:
    """Of Noll's `Z_j`, in the order of ANSI Z80.28 and OSA, which counts from 0."""
    n, m = noll_indices(j)
    return (n * (n + 2) + m) // 2


def fringe_index(j: int) -> int:
    """Of Noll's `Z_j`, in the Fringe order, continued beyond its 36 terms by the same rule."""
    n, m = noll_indices(j)
    return (1 + (n + abs(m)) // 2) ** 2 - 2 * abs(m) + (m < 0)


def rim_height(j: int) -> float:
    """The peak of `Z_j` at the rim. Fringe polynomials are scaled to 1 there."""
    n, m = noll_indices(j)
    return float(np.sqrt((n + 1) * (2 if m else 1)))


def mode_name(j: int) -> str:
    if j in _LOWEST:
        return _LOWEST[j]
    n, m = noll_indices(j)
    order = (n - {0: 4, 1: 3}.get(abs(m), abs(m))) // 2
    prefix = _ORDERS[order] if order < len(_ORDERS) else f"order-{n} "
    if m == 0:
        return f"{prefix}spherical"
    family = _FAMILIES.get(abs(m), f"{abs(m)}-foil")
    sine, cosine = ("y", "x") if m % 2 else ("oblique", "vertical")
    return f"{prefix}{family} {sine if m < 0 else cosine}"


def zernike(j: int, y: np.ndarray, x: np.ndarray) -> np.ndarray:
    n, m = noll_indices(j)
    half = (n - abs(m)) // 2
    coefficients = [(-1) ** k * comb(n - k, k) * comb(n - 2 * k, half - k) for k in range(half + 1)]
    radial = np.sqrt(n + 1) * np.polyval(coefficients, x * x + y * y)
    if m == 0:
        return radial
    azimuthal = (x + 1j * y) ** abs(m)
    return np.sqrt(2) * radial * (azimuthal.imag if m < 0 else azimuthal.real)


def fit_zernikes(phase: np.ndarray, y: np.ndarray, x: np.ndarray, modes: int) -> np.ndarray:
    """The least-squares coefficients, Z1 first, of one or more columns of values at some points."""
    gram, moments = np.zeros((modes, modes)), np.zeros((modes, *phase.shape[1:]))
    for start in range(0, len(phase), 8192):
        part = slice(start, start + 8192)
        basis = np.array([zernike(j, y[part], x[part]) for j in range(1, modes + 1)])
        gram += basis @ basis.T
        moments += basis @ phase[part]
    return np.linalg.lstsq(gram, moments)[0]
