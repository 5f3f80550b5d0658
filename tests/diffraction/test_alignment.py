"""Tests of `distpr.diffraction.alignment`."""

import numpy as np
import pytest
from launching import on_ranks
from patterns import Sample, backward, forward
from reference import solver_for

import distpr
from distpr.runs.solver import distance


def disguised_distances(comm, shape, constraint):
    sample = Sample(shape, constraint)
    grid = np.meshgrid(*((np.arange(n) - n // 2) / n for n in shape), indexing="ij")
    smooth = np.exp(-50 * sum(each**2 for each in grid))
    truth = smooth * (
        1
        + 5 * grid[0]
        + (8j if constraint == "complex" else 8) * grid[-1] ** 2
        + 9 * grid[0] * grid[1]
    )
    sample.modulus = abs(forward(truth))
    moved = backward(forward(truth) * np.exp(2j * np.pi * (2.3 * grid[0] - 1.6 * grid[-1])))
    twin = backward(forward(moved).conj())
    guises = [-moved.real, twin.real]
    if constraint == "complex":
        guises = [moved * np.exp(1j), twin * np.exp(2j + 3j * grid[0] - 5j * grid[-1])]
    model = solver_for(sample.problem(centre=[n // 2 for n in shape]), comm).model
    return [
        distance(model, model.read_field(stack(each)), model.read_field(stack(truth)))
        for each in guises
    ]


def stack(array):
    return distpr.Diffraction(abs(array), settings={"start": array}).settings.start


@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize("shape, constraint", [((33, 40), "complex"), ((27, 31, 29), "real")])
def test_alignment_undoes_phase_shift_ramp_and_twin(ranks, shape, constraint):
    assert max(on_ranks(ranks, disguised_distances, shape, constraint)[0]) < 1e-3
