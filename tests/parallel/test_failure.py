"""Tests of `distpr.parallel.failure`."""

import numpy as np
import pytest
from launching import (
    attempt_on_ranks,
    on_ranks,
    slow,
)
from reference import disc_case

import distpr
from distpr.parallel.slabs import as_slice


def fail_on_some_ranks(comm, failing):
    if comm.rank in failing:
        raise ZeroDivisionError("a fault on some ranks")
    comm.sum(np.ones(1))


@pytest.mark.parametrize("ranks, failing", [slow(2, [0]), (3, [1, 2])])
def test_an_exception_on_some_ranks_ends_the_job_with_one_message(ranks, failing):
    done, _ = attempt_on_ranks(ranks, fail_on_some_ranks, failing)
    assert done.returncode == 1
    assert done.stderr.count("ZeroDivisionError: a fault on some ranks") == 1
    assert f"rank {failing[0]}:" in done.stderr


def solve_in_subgroups(comm):
    group = comm.mpi.Split(comm.rank % 2)
    case = disc_case(waves=(0, 1 + comm.rank % 2))
    with pytest.raises(distpr.InputError, match="no light"):
        distpr.solve(case.problem(0 * case.images), comm=group)
    whole = distpr.solve(case.problem(), comm=group)
    part = distpr.solve(case.problem(), comm=group, gather=False)
    assert np.allclose(part.field, whole.field[as_slice(part.rows)])
    return whole.ranks, whole.error, len(part.rows)


@pytest.mark.parametrize("ranks", [3])
def test_solve_lives_inside_a_users_own_communicators(ranks):
    sizes, errors, rows = zip(*on_ranks(ranks, solve_in_subgroups), strict=True)
    assert sizes == (2, 1, 2)
    assert max(errors) < 1e-6
    assert rows == (13, 25, 12)
