"""Tests of `distpr.solvers.projections`."""

import numpy as np
import pytest
from reference import complex_noise, field_distance
from toy_problems import CASE

import distpr

START = CASE.aperture * np.exp(1j * np.angle(complex_noise(0, CASE.aperture.shape)))


@pytest.mark.parametrize("outside", ["zero", "free"])
def test_averaged_projections_are_equation_59(outside):
    gammas, alpha, u = np.array([3, 1, 2, 0.5]) / 6.5, 1.4, START
    for _ in range(4):
        projections = [CASE.project_on_pupil(u), *(CASE.project(u, m) for m in range(3))]
        u = (1 - alpha) * u + alpha * np.tensordot(gammas, projections, 1)
        u = u * CASE.aperture if outside == "zero" else u
    settings = {"relaxation": alpha, "pupil_weight": 3, "plane_weights": [1, 2, 0.5]}
    problem = CASE.problem(outside=outside)
    result = distpr.solve(problem, method="averaged", iterations=4, start=START, **settings)
    assert field_distance(result.field, u) < 1e-11
    assert (result.iterations, result.evaluations, result.ffts) == (4, 5, 30)


@pytest.mark.parametrize("alpha", [1.0, 0.7])
def test_sequential_projections_are_equation_60(alpha):
    u = START
    for plane in [0, 1, 2] * 3:
        u = u + alpha * (CASE.project(u, plane) - u)
        u = u + alpha * (CASE.project_on_pupil(u) - u)
    problem = CASE.problem(outside="free")
    result = distpr.solve(problem, method="sequential:3", start=START, relaxation=alpha)
    assert field_distance(result.field, u) < 1e-11
