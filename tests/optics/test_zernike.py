"""Tests of `distpr.optics.zernike`."""

import numpy as np
from reference import grid
from scipy.special import eval_jacobi

from distpr.optics.zernike import (
    ansi_index,
    fit_zernikes,
    fringe_index,
    mode_name,
    noll_indices,
    rim_height,
    zernike,
)

FRINGE = """
    0,0 1,1 1,-1 2,0 2,2 2,-2 3,1 3,-1 4,0 3,3 3,-3 4,2 4,-2 5,1 5,-1 6,0
    4,4 4,-4 5,3 5,-3 6,2 6,-2 7,1 7,-1 8,0 5,5 5,-5 6,4 6,-4 7,3 7,-3 8,2 8,-2 9,1 9,-1 10,0 12,0
"""
"""The 37 terms as `n,m`, with a negative `m` for a sine."""


def test_zernikes_follow_nolls_table():
    y, x = grid((9, 9), 5)
    r2, angle = x**2 + y**2, np.arctan2(y, x)
    table = {
        2: 2 * x + 0 * y,
        3: 2 * y + 0 * x,
        4: 3**0.5 * (2 * r2 - 1),
        5: 6**0.5 * r2 * np.sin(2 * angle),
        6: 6**0.5 * r2 * np.cos(2 * angle),
        7: 8**0.5 * (3 * r2 - 2) * y,
        10: 8**0.5 * r2**1.5 * np.cos(3 * angle),
        11: 5**0.5 * (6 * r2**2 - 6 * r2 + 1),
        22: 7**0.5 * (20 * r2**3 - 30 * r2**2 + 12 * r2 - 1),
    }
    for j, expected in table.items():
        assert np.allclose(zernike(j, y, x), expected), j
    assert noll_indices(37) == (8, 0)
    names = [mode_name(j) for j in (5, 8, 11, 12, 22)]
    assert names == [
        "astigmatism oblique",
        "coma x",
        "spherical",
        "secondary astigmatism vertical",
        "secondary spherical",
    ]


def test_zernikes_are_orthonormal_and_a_fit_returns_their_coefficients():
    y, x = np.broadcast_arrays(*grid((301, 301), 150))
    y, x = y[np.hypot(y, x) <= 1], x[np.hypot(y, x) <= 1]
    basis = np.array([zernike(j, y, x) for j in range(1, 38)])
    assert np.allclose(basis @ basis.T / y.size, np.eye(37), atol=0.01)
    coefficients = np.random.default_rng(0).standard_normal(37)
    assert np.allclose(fit_zernikes(coefficients @ basis, y, x, 37), coefficients)


def of_unit_height(n, m, y, x):
    rho, angle = np.hypot(y, x), abs(m) * np.arctan2(y, x)
    radial = rho ** abs(m) * eval_jacobi((n - abs(m)) // 2, 0, abs(m), 2 * rho**2 - 1)
    return radial * (np.sin(angle) if m < 0 else np.cos(angle))


def test_the_fringe_set_is_the_published_one():
    (y, x), noll = grid((9, 9), 5), {fringe_index(j): j for j in range(1, 232)}
    assert len(noll) == 231 and set(range(1, 122)) <= set(noll)
    for number, orders in enumerate(FRINGE.split(), start=1):
        j, expected = noll[number], of_unit_height(*map(int, orders.split(",")), y, x)
        assert np.allclose(zernike(j, y, x) / rim_height(j), expected), number
    twelfth = np.polyval([924, -2772, 3150, -1680, 420, -42, 1], x * x + y * y)
    assert np.allclose(zernike(noll[37], y, x), 13**0.5 * twelfth)
    assert mode_name(noll[37]) == "order-12 spherical"


def test_the_orders_of_ansi_and_of_noll():
    y, x = grid((9, 9), 5)
    ansi = [(n, m) for n in range(13) for m in range(-n, n + 1, 2)]
    for j, (n, size) in enumerate(sorted((n, abs(m)) for n, m in ansi), start=1):
        m = -size if j % 2 else size  # Noll gives the odd numbers to the sines.
        assert ansi[ansi_index(j)] == noll_indices(j) == (n, m)
        norm = np.sqrt(2 * (n + 1) / (1 + (m == 0)))
        assert np.allclose(zernike(j, y, x), norm * of_unit_height(n, m, y, x)), j
