"""Tests of `distpr.solvers.lbfgs`."""

import numpy as np
from reference import solver_for
from toy_problems import CASE

from distpr.solvers.lbfgs import TrustRegionLbfgs


def test_lbfgs_keeps_a_true_gram_matrix_and_never_climbs():
    solver, method = solver_for(CASE.problem(), seed=1), TrustRegionLbfgs(memory=3)
    task, state = solver.task, method.start(solver.task, solver.begin().state.x)
    for iteration in range(25):
        before = state.value
        method.step(task, state)
        basis = np.array([vector.ravel() for vector in (*state.pairs, state.gradient)])
        gram = (basis.conj() @ basis.T).real
        # A stored step is a difference of iterates, and carries their rounding.
        rounding = np.finfo(float).eps * np.linalg.norm(state.x) * np.sqrt(gram.max())
        assert np.allclose(state.gram, gram, rtol=0, atol=1e-12 * gram.max() + rounding)
        assert state.value < before
        assert len(state.pairs) <= 2 * min(3, iteration + 1)
