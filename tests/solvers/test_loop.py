"""Tests of `distpr.solvers.loop`."""

import numpy as np
from toy_problems import CASE

import distpr


def test_watching_progress_changes_nothing():
    seen, recipe = [], "sequential:3,lbfgs"
    watched = distpr.solve(CASE.problem(), method=recipe, progress=seen.append)
    assert np.array_equal(watched.field, distpr.solve(CASE.problem(), method=recipe).field)
    assert [each.iteration for each in seen] == list(range(watched.iterations))
    assert [seen[0].method, seen[-1].method] == ["sequential", "lbfgs"]
