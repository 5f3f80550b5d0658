"""Tests of `distpr.optics.zernike`."""

import numpy as np
from reference import grid

from distpr.optics.zernike import fit_zernikes, mode_name, noll_indices, zernike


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
