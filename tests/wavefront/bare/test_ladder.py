"""Tests of `distpr.wavefront.bare.ladder`."""

import numpy as np
import pytest
from ladder_cases import telescope
from launching import on_ranks

import distpr
from distpr.parallel.communicator import Communicator
from distpr.runs.choices import settings_for
from distpr.runs.solver import Solver
from distpr.schema.stacks import Stack


def set_up(problem, comm=None, **settings):
    return Solver.set_up(problem, settings_for(problem, settings), comm or Communicator())


def solve_reproducibly(comm):
    problem, truth = telescope((401, 390))
    result = distpr.solve(problem, truth=truth, seed=1, reproducible=True, comm=comm.mpi)
    return result.truth_error, result.field, result.arrays["history/approach"]


@pytest.mark.parametrize("ranks", [3])
def test_the_ladder_gives_the_same_bits_on_any_ranks(ranks):
    error, field, history = on_ranks(1, solve_reproducibly)[0]
    assert error < 1e-4
    _, other_field, other_history = on_ranks(ranks, solve_reproducibly)[-1]
    assert np.array_equal(field, other_field)
    assert np.array_equal(history, other_history)


def test_each_coarse_grid_nearly_explains_the_middle_of_the_images():
    problem, truth = telescope()
    model = set_up(problem).model
    levels, x = model.ladder.levels, model.read_field(Stack.of(truth, "the truth"))
    assert [level.pipeline.y.period for level in levels] == [400, 200, 100]
    for level, limit in zip(levels, (1e-5, 0.05, 0.15), strict=True):
        x = level._binned(x) / np.float32(level.step)
        assert level.error(x) < limit


@pytest.mark.parametrize("shape", [(400, 400), (401, 390), (398, 402)])
def test_a_coarse_phasor_is_the_mean_over_its_pixel(shape):
    def plain(fit):
        ramp = np.outer(fit.pipeline.y.centring(), fit.pipeline.x.centring())
        return fit.images[1].phasor / ramp

    fine, coarse = set_up(telescope(shape)[0]).model.ladder.levels[:2]
    padded = np.pad(plain(fine) * fine.amplitude, [(0, n % 2) for n in fine.amplitude.shape])
    sums = padded.reshape(len(padded) // 2, 2, -1, 2).sum(axis=(1, 3))
    assert np.array_equal(plain(coarse) != 0, sums != 0)
    assert abs(np.angle(plain(coarse) * sums.conj())[sums != 0]).max() < 1e-5


def test_coarse_grids_spare_most_transforms():
    problem, truth = telescope()
    keys = {"truth": truth, "seed": 0, "tolerance": 1e-3}
    automatic, plain = (distpr.solve(problem, method=each, **keys) for each in ("auto", "lbfgs"))
    assert automatic.truth_error < 5e-3
    assert automatic.ffts < plain.ffts / 2
    assert "history/approach" not in plain.arrays


def test_a_wide_spot_keeps_the_grid_from_shrinking():
    problem, _ = telescope(waves=3)
    assert len(set_up(problem).model.ladder.levels) < 3


def test_vortices_are_counted():
    level = set_up(telescope()[0]).model.ladder.levels[-1]
    y, x = np.indices(level.amplitude.shape)
    pair = (x - 12.5 + 1j * (y - 25.5)) * (x - 38.5 - 1j * (y - 25.5))
    assert level.vortices(np.complex64(np.exp(0.3j * x))) == 0
    assert level.vortices(np.complex64(pair)) == 2


@pytest.mark.parametrize("keys", [{"outside": "free"}, {"amplitude": "free"}])
def test_it_serves_the_other_priors(keys):
    problem, truth = telescope((200, 200), 0.2, **keys)
    assert distpr.solve(problem, truth=truth).truth_error < 1e-3


def test_it_says_so_when_it_has_failed():
    problem, _ = telescope((64, 64))
    images = [problem.images.read(0, range(64))] * 2  # No field gives the same in both planes.
    impossible = distpr.Wavefront(images, aperture=problem.aperture, diversity=problem.diversity)
    assert distpr.solve(impossible, iterations=50).verdict != "good"
