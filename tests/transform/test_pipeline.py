"""Tests of `distpr.transform.pipeline`."""

import itertools
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from launching import on_ranks
from reference import available_backends, complex_noise, forward
from transform_cases import transform, whole_grid

from distpr.parallel.communicator import Communicator
from distpr.parallel.slabs import as_slice
from distpr.precision import DOUBLE, SINGLE
from distpr.transform.backends import choose_backend
from distpr.transform.lines import Axis
from distpr.transform.pipeline import Pipeline
from distpr.transform.planner import Planner

GRIDS = [
    (Axis(32, 32, 32), Axis(32, 32, 32)),
    (Axis(49, 97, 97), Axis(65, 130, 130)),
    (Axis(2, 5, 7), Axis(3, 3, 6)),  # Some ranks have no rows, and most no columns.
    (Axis(20, 31, 45), Axis(17, 22, 45)),
    (Axis(20, 31, 47.3), Axis(17, 22, 40.1)),
]


def matrix(axis):
    frequencies = np.arange(axis.outputs) - axis.outputs // 2
    turns = np.outer(frequencies, np.arange(axis.inputs)) / axis.period
    return np.exp(-2j * np.pi * turns) / np.sqrt(axis.period)


@patch("distpr.transform.stages.LEAST_THREAD_WORK", 1)
def check_grid(planner, y, x, threads):
    pipeline = Pipeline(y, x, replace(planner, threads=threads))
    field, factor = complex_noise(0, (2, y.inputs, x.inputs))
    gains = np.random.default_rng(1).random((y.outputs, x.outputs))
    image = matrix(y) @ (field * factor) @ matrix(x).T
    back = factor.conj() * (matrix(y).conj().T @ (gains * image) @ matrix(x).conj())

    rows, tolerance = as_slice(pipeline.rows.mine), 1000 * planner.precision.rounding
    mine = field[rows].astype(planner.precision.complex)
    phasor = pipeline.phasor(lambda rows: factor[as_slice(rows)])
    assert np.allclose(transform(pipeline, mine, phasor), image, rtol=0, atol=tolerance)

    def amplify(block, start, stop):
        block[: stop - start, : y.outputs] *= gains.T[as_slice(pipeline.columns.mine)][start:stop]

    out = mine.copy()
    pipeline.send(mine, phasor)
    pipeline.alter(amplify)
    pipeline.add_back(out, phasor, -0.5)
    assert np.allclose(out, (field - 0.5 * back)[rows], rtol=0, atol=tolerance)


def check_all_grids(comm):
    for name, precision in itertools.product(available_backends(), (DOUBLE, SINGLE)):
        planner = Planner(comm, choose_backend(comm, name), precision)
        for number, (y, x) in enumerate(GRIDS):
            check_grid(planner, y, x, threads=1 + number % 2)
    return len(available_backends())


@pytest.mark.quick
@pytest.mark.parametrize("ranks", [1, 2, 3, 4])
def test_the_pipeline_matches_the_matrix_of_the_transform(ranks):
    assert min(on_ranks(ranks, check_all_grids)) >= 1


@pytest.mark.parametrize("shape", [(8, 8), (9, 12), (12, 7)])
def test_the_axis_is_pixel_n_over_two(shape):
    field = complex_noise(2, shape)
    assert np.allclose(abs(whole_grid(Communicator(), field)), abs(forward(field)))


def compare_with_pfft(comm):
    from mpi4py_fft import PFFT

    field = complex_noise(3, (21, 34))
    pfft = PFFT(comm.mpi, field.shape, dtype=complex)
    theirs = pfft.forward(field[pfft.local_slice(False)].copy()) * np.sqrt(field.size)
    ours = np.fft.ifftshift(whole_grid(comm, field))
    return abs(ours[pfft.local_slice(True)] - theirs).max()


@pytest.mark.parametrize("ranks", [3])
def test_the_pipeline_matches_pfft(ranks):
    if "mpi4py-fft" not in available_backends():
        pytest.skip("mpi4py-fft is not installed")
    assert max(on_ranks(ranks, compare_with_pfft)) < 1e-12
