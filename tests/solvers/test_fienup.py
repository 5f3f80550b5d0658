"""Tests of `distpr.solvers.fienup`."""

from functools import cache
from itertools import product

import numpy as np
import pytest
from launching import on_ranks
from patterns import PLAIN, SAMPLE, Sample, forward, solved
from reference import available_backends, field_distance, solver_for

import distpr

OTHERS = ["dykstra", "so1d", "so2d", "so4d", "steepest", "ncg", "newton", "ppxa"]
SHAPES = [(21, 26), (9, 12, 11), (2, 14, 10)]


@pytest.mark.parametrize("backend", available_backends())
@pytest.mark.parametrize("constraint", ["complex", "real", "nonnegative"])
@pytest.mark.parametrize("shape", [(21, 26), (16, 15), (9, 12, 11), (8, 9, 32)])
def test_the_fienup_family_matches_numpy(shape, constraint, backend):
    sample = Sample(shape, constraint)
    for method in PLAIN:
        result, expected = solved(sample, method, backend=backend), sample.plain(method, 5)
        assert field_distance(result.field, expected) < 1e-10, method
        residual = (abs(forward(expected)) - sample.modulus)[~sample.mask]
        error = np.linalg.norm(residual) / np.linalg.norm(sample.modulus[~sample.mask])
        assert result.error == pytest.approx(error, rel=1e-8), method


def test_single_precision_and_threads_give_the_same(monkeypatch):
    monkeypatch.setattr("distpr.transform.stages.LEAST_THREAD_WORK", 1)
    for sample in (Sample((70, 130)), Sample((9, 12, 11), "nonnegative")):
        result = solved(sample, "hio", precision="single", threads=2)
        assert field_distance(result.field, sample.plain("hio", 5)) < 1e-3


def all_methods(comm, shape, constraint):
    sample = Sample(shape, constraint)
    fields = {method: solved(sample, method, 4, comm.mpi).field for method in PLAIN + OTHERS}
    problem = sample.problem(support=None, shrinkwrap={"every": 2, "threshold": 0.4})
    result = solved(sample, "hio", 7, comm.mpi, problem, truth=sample.truth)
    return fields | {"shrinkwrap": result.field * result.truth_error}


@cache
def on_one_rank(shape, constraint):
    return on_ranks(1, all_methods, shape, constraint)[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    "ranks, shape, constraint", list(product((2, 3, 4), SHAPES, ("complex", "real")))
)
def test_all_methods_agree_on_any_number_of_ranks(ranks, shape, constraint):
    """On four ranks the volume of two planes is split in pencils."""
    alone, split = (
        on_one_rank(shape, constraint),
        on_ranks(ranks, all_methods, shape, constraint)[-1],
    )
    for method, field in split.items():
        assert field_distance(field, alone[method]) < 1e-9, method


def iterates(method, count, problem=None, **settings):
    solver = solver_for(problem or SAMPLE.problem(), method=method, start=SAMPLE.start, **settings)
    (stage,) = solver.stages
    state = stage.method.start(solver.task, solver.begin().state.x)
    for _ in range(count):
        stage.method.step(solver.task, state)
    return state


def test_the_three_correspondences_of_bauschke_combettes_and_luke():
    def same(a, b):
        return np.linalg.norm(a - b) < 1e-12 * np.linalg.norm(b)

    assert same(iterates("er", 8).x, iterates("sequential", 8).x)
    dykstra = iterates("dykstra", 8)
    assert same(iterates("bio", 8).x, dykstra.x + dykstra.q)
    assert same(iterates("hio", 8, beta=1).x, iterates("dr", 8).x)
    assert not same(iterates("hio", 8).x, iterates("dr", 8).x)


def test_the_family_serves_a_wavefront_with_one_image():
    from reference import disc_case

    case = disc_case((48, 48), waves=(1,))
    for method in ("er", "raar", "hio:300,er"):
        result = distpr.solve(case.problem(outside="free"), method=method)
        assert field_distance(result.field, case.field) < 0.01, method
    with pytest.raises(distpr.InputError, match="two constraint sets"):
        distpr.solve(disc_case().problem(), method="hio")
