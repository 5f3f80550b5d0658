"""Tests of `distpr.solvers.lbfgs_wolfe`."""

import numpy as np
import pytest
from toy_problems import dense_bfgs

import distpr
from distpr.solvers.lbfgs_wolfe import two_loops


def test_the_two_loops_invert_the_dense_matrix():
    generator = np.random.default_rng(0)
    root, g = generator.standard_normal((20, 20)), generator.standard_normal(20)
    pairs = [(s, root @ root.T @ s) for s in generator.standard_normal((3, 20))]
    basis = np.array([*(vector for pair in pairs for vector in pair), g])
    step = two_loops(basis @ basis.T, 1.0) @ basis
    assert np.allclose(step, -np.linalg.solve(dense_bfgs(pairs), g))


@pytest.mark.slow
def test_lbfgs_needs_no_more_ffts_than_the_papers(paper):
    name, problem, truth = paper
    settings = {"method": "lbfgs-wolfe", "misfit": "amplitude-sqrt", "memory": 2, "iterations": 150}
    trials = distpr.trials(problem, 10, truth=truth, **settings).trials
    assert trials["ffts"].mean() <= {"annular": 299, "von-karman": 418}[name]
    assert (trials["truth_error"] < 1e-5).all()
