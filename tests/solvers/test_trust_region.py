"""Tests of `distpr.solvers.trust_region`."""

import numpy as np
import pytest
from scipy.optimize import brentq
from toy_problems import dense_bfgs

from distpr.solvers.trust_region import QuadraticModel


@pytest.mark.parametrize("fraction", [np.inf, 0.9, 0.3, 1e-3])
@pytest.mark.parametrize("seed, size, memory", [(0, 30, 4), (1, 30, 1), (2, 5, 4), (3, 50, 8)])
def test_the_trust_region_step_matches_a_dense_solve(seed, size, memory, fraction):
    generator = np.random.default_rng(seed)
    root = generator.standard_normal((size, size))
    steps = generator.standard_normal((memory, size)) * np.geomspace(1, 1e-6, memory)[:, None]
    pairs = [(s, (root @ root.T + np.eye(size)) @ s) for s in steps]
    matrix, g = dense_bfgs(pairs), generator.standard_normal(size)

    def dense(tau):
        return -np.linalg.solve(matrix + tau * np.eye(size), g)

    radius = fraction * np.linalg.norm(dense(0))
    tau = 0 if fraction > 1 else brentq(lambda t: np.linalg.norm(dense(t)) - radius, 0, 1e9)

    basis = np.array([*(vector for pair in pairs for vector in pair), g])
    model = QuadraticModel(basis @ basis.T)
    coefficients = model.minimum(radius)
    step = coefficients @ basis
    assert np.linalg.norm(step - dense(tau)) < 1e-9 * np.linalg.norm(step)
    assert model.change(coefficients) == pytest.approx(g @ step + step @ matrix @ step / 2)
    assert model.length(coefficients) == pytest.approx(np.linalg.norm(step))
