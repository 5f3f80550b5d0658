"""Tests of `distpr.solvers.descent`."""

import numpy as np
import pytest
from toy_problems import toy_task

from distpr.solvers.descent import Point, backtrack
from distpr.solvers.stopping import Halt


def test_backtracking_takes_the_longest_halving_that_decreases_enough():
    task = toy_task(lambda x: (np.vdot(x, x).real / 2, x))
    point = Point.at(task, np.ones_like(task.space.new()))
    trial, length = backtrack(task, point, [(-1, point.gradient)], -2 * point.value, 20.0)
    assert length == 1.25
    assert np.allclose(trial.x, -0.25)


def test_a_line_search_into_nan_halts_at_its_best_point():
    task = toy_task(lambda x: (1.0 if (x == 1).all() else np.nan, x))
    point = Point.at(task, np.ones_like(task.space.new()))
    with pytest.raises(Halt):
        backtrack(task, point, [(-1, point.gradient)], -1.0, 1.0)
    assert point.value == 1 and (point.x == 1).all()
