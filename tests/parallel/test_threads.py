"""Tests of `distpr.parallel.threads`."""

import os

import numpy as np
import pytest
from launching import on_fresh_ranks

import distpr
from distpr.parallel import threads


def shares_of_twelve_cores(comm):
    threads._cores, threads.cpu_quota = lambda: set(range(12)), lambda: np.inf
    for name in threads.LIMIT_VARIABLES:
        os.environ.pop(name, None)
    group = comm.split(comm.rank)
    found = [threads.usable_threads(comm), threads.usable_threads(group)]
    threads._cores = lambda: {2 * comm.rank, 2 * comm.rank + 1}
    found.append(threads.usable_threads(comm))
    os.environ["OMP_NUM_THREADS"] = "1"
    return [*found, threads.usable_threads(comm)]


@pytest.mark.parametrize(("ranks", "expected"), [(1, [8, 8, 2, 1]), (3, [4, 1, 2, 1])])
def test_ranks_share_the_cores(ranks, expected):
    assert on_fresh_ranks(ranks, shares_of_twelve_cores) == ranks * [expected]


def test_threads_leave_the_bits_alone(scene, monkeypatch):
    monkeypatch.setattr("distpr.transform.stages.LEAST_THREAD_WORK", 1)
    problem = distpr.load(scene)
    one, three = (distpr.solve(problem, threads=n, reproducible=True).field for n in (1, 3))
    assert np.array_equal(one, three)
