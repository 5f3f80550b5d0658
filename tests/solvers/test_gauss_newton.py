"""Tests of `distpr.solvers.gauss_newton`."""

import numpy as np

from distpr.solvers.gauss_newton import bounded_step


def test_a_step_stops_at_a_bound_and_the_rest_makes_up_for_it():
    matrix, gradient = np.array([[2.0, 1], [1, 2]]), np.array([3.0, 0])
    step = bounded_step(matrix, gradient, 0, np.array([-1, -np.inf]), np.full(2, np.inf))
    np.testing.assert_allclose(step, [-1, 0.5])
