"""Tests of `distpr.solvers.dykstra`."""

import numpy as np
import pytest
from patterns import Sample, forward, solved
from reference import complex_noise, field_distance
from scipy.optimize import minimize

import distpr


@pytest.mark.slow
def test_on_convex_sets_dykstra_finds_the_nearest_common_point():
    sample = Sample((7, 7), "nonnegative")
    start = 3 * complex_noise(5, sample.shape).real + 2
    bound = 0.5 * sample.modulus + 0.2
    problem = distpr.Diffraction(
        bound**2, support=sample.support, constraint="nonnegative", modulus="at-most"
    )

    def whole(values):
        x = np.zeros(sample.shape)
        x[sample.support] = values
        return x

    within = {"type": "ineq", "fun": lambda v: (bound**2 - abs(forward(whole(v))) ** 2).ravel()}
    options = {"bounds": [(0, None)] * 4, "constraints": within, "tol": 1e-14}
    nearest = whole(
        minimize(lambda v: ((whole(v) - start) ** 2).sum() / 99, [0.1] * 4, **options).x
    )
    dykstra, pocs = (
        solved(sample, name, 3000, problem=problem, start=start) for name in ("dykstra", "er")
    )
    assert (
        field_distance(dykstra.field, nearest)
        < 1e-4
        < 100 * 1e-4
        < field_distance(pocs.field, nearest)
    )
    assert pocs.error < 1e-9
