"""Tests of `distpr.solvers.wolfe`."""

import numpy as np
import pytest
from toy_problems import toy_task

from distpr.solvers.descent import Point
from distpr.solvers.stopping import Halt
from distpr.solvers.wolfe import wolfe_search


@pytest.mark.parametrize("first", [1e-6, 0.3, 1e5])
@pytest.mark.parametrize("flatness", [0.9, 0.01])
def test_the_line_search_meets_the_wolfe_conditions(first, flatness):
    task = toy_task(lambda x: (np.mean(x.real**4 - 3 * x.real), (4 * x.real**3 - 3) / x.size))
    point, direction = Point.at(task, 0 * np.ones_like(task.space.new())), task.space.new()
    direction[:] = 1
    trial, length = wolfe_search(task, point, direction, -3.0, first, flatness)
    assert np.allclose(trial.x, length)
    assert trial.value <= -3e-4 * length and abs(4 * length**3 - 3) <= 3 * flatness


def test_a_wolfe_search_backs_out_of_nan_or_halts():
    def search(edge):
        task = toy_task(lambda x: (np.nan if x.real.max() > edge else 1 - x.real.mean(), 0 * x - 1))
        point = Point.at(task, 0 * np.ones_like(task.space.new()))
        return wolfe_search(task, point, point.x + 1, -1.0, 5.0, 0.9)[0].value

    assert 0.5 <= search(0.5) < 0.6
    with pytest.raises(Halt):
        search(0)
