"""Tests of `distpr.solvers.stopping`."""

import numpy as np
import pytest
from reference import disc_case
from toy_problems import CASE

import distpr


@pytest.mark.parametrize("rule", ["objective_change", "step_change"])
def test_a_small_change_stops_a_descent(rule):
    case = disc_case()
    noisy = case.problem(case.images * np.random.default_rng(0).uniform(0.9, 1.1, (3, 48, 48)))
    result = distpr.solve(noisy, method="ncg", tolerance=1e-9, **{rule: 1e-3})
    assert result.stop_reason == rule


def test_each_stop_rule_has_its_name():
    noisy = CASE.problem(
        CASE.images * np.random.default_rng(0).uniform(0.5, 1.5, CASE.images.shape)
    )
    capped = distpr.solve(CASE.problem(), method="sequential:5,lbfgs:5", iterations=7)
    assert (capped.stop_reason, capped.iterations, len(capped.history)) == ("iterations", 7, 7)
    loose = distpr.solve(CASE.problem(), method="sequential", tolerance=0.01)
    assert loose.stop_reason == "tolerance" and 1e-4 < loose.error < 0.01
    stalled = distpr.solve(noisy, method="sequential")
    assert stalled.stop_reason == "stalled"
    endless = distpr.solve(
        noisy, method="sequential", tolerance=0, iterations=stalled.iterations + 9
    )
    assert endless.stop_reason == "iterations"
    exhausted = distpr.solve(CASE.problem(), method="lbfgs", tolerance=0)
    assert exhausted.stop_reason == "no_descent" and exhausted.error < 1e-11
