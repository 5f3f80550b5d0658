"""Tests of `distpr.diffraction.search.ranking`."""

import numpy as np

from distpr.diffraction.search.ranking import cost, tightest_fit


def test_neither_a_loose_support_nor_a_speck_wins():
    areas = np.array([2000, 655, 419, 335, 268, 214, 100, 4])
    errors = np.array([0.08, 0.1, 0.135, 0.156, 0.168, 0.323, 0.6, 0.95])
    assert areas[tightest_fit(errors, areas, 2)] == 268
    costs = [
        cost(error, area, 2 * area, 9000, 2) for error, area in zip(errors, areas, strict=True)
    ]
    assert areas[np.argmin(costs)] == 268
    with_a_faint_part = np.array([0.01, 0.012, 0.1, 0.12, 0.125, 0.4])
    assert tightest_fit(with_a_faint_part, np.array([3000, 2000, 1000, 400, 50, 30]), 2) == 1
