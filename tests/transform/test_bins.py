"""Tests of `distpr.transform.bins`."""

import numpy as np
import pytest
from launching import on_ranks
from objectives import evaluate
from reference import backward, complex_noise, derivative, disc_case, forward, solver_for

import distpr
from distpr.misfits import MISFITS


def binned(images, size):
    planes, height, width = images.shape
    return images.reshape(planes, height // size, size, width // size, size).sum(axis=(2, 4))


def binned_steps(comm, size):
    case = disc_case((30, 42), waves=(1,))
    start = case.aperture * complex_noise(0, case.aperture.shape)
    start *= np.linalg.norm(case.field) / np.linalg.norm(start)
    problem = case.problem(binned(case.images, size), binning=size, amplitude="free")
    return start, distpr.solve(problem, method="sequential:1", start=start, comm=comm.mpi).field


@pytest.mark.parametrize("ranks, size", [(1, 2), (2, 3), (3, 3)])
def test_binned_pixels_follow_equation_29_wherever_the_slabs_end(ranks, size):
    case = disc_case((30, 42), waves=(1,))
    start, found = on_ranks(ranks, binned_steps, size)[0]
    phasor = np.exp(1j * case.diversity)
    z = forward(start * phasor)
    ratio = np.sqrt(binned(case.images, size) / binned(abs(z) ** 2, size))
    expected = (backward(z * np.kron(ratio, np.ones((size, size)))) / phasor)[0] * case.aperture
    turn = np.vdot(expected, found) / np.vdot(expected, expected)
    np.testing.assert_allclose(found, expected * turn / abs(turn), atol=1e-10)


@pytest.mark.parametrize("misfit", MISFITS)
def test_binned_derivatives_match_finite_differences(misfit):
    case = disc_case((24, 30))
    task = solver_for(case.problem(binned(case.images, 2), binning=2), misfit=misfit).task
    x, direction = (complex_noise(seed, task.space.new().shape) for seed in (0, 1))
    slope = derivative(lambda h: evaluate(task, x + h * direction)[0].value)
    assert np.vdot(evaluate(task, x)[1], direction).real == pytest.approx(slope, rel=1e-6)
    with task.objective.hessian(x) as product:
        product(direction, out := task.space.new())
    expected = derivative(lambda h: evaluate(task, x + h * direction)[1], 1e-5)
    assert np.linalg.norm(out - expected) < 1e-6 * np.linalg.norm(expected)
