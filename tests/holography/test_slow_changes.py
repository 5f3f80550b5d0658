"""Tests of `distpr.holography.slow_changes`, `evened` and `tilt`."""

import numpy as np
import pytest
from launching import on_ranks
from reference import complex_noise, derivative, field_distance, solver_for
from waves import DISTANCES, IMAGES, PIXEL, SHAPE, WAVE, holography, propagated

import distpr
from distpr.holography.evened import EvenedMisfit

NEAR = np.array([4, 7, 11, 16]) * 1e-6


def broad_phase(comm, method):
    y, x = np.mgrid[-1:1:96j, -1:1:97j]
    wave = np.exp(2j * np.exp(-6 * (y * y + x * x)) + 0.3j * (np.hypot(y, x - 0.3) < 0.1))
    light = np.array([abs(propagated(wave, each)) ** 2 for each in NEAR])
    images = np.random.default_rng(0).poisson(1e5 * light)
    problem = holography(images, NEAR, prior="none", dark=0)
    return distpr.solve(problem, method=method, comm=comm.mpi, reproducible=True)


def test_the_evened_gradient_matches_finite_differences():
    solver = solver_for(holography(padding=1.5))
    planes, space = solver.model, solver.task.space
    misfit = EvenedMisfit(planes, solver.task.objective, planes.first_guess("flat", 0), 0.01)
    u, direction = (0.01 * complex_noise(seed, space.new().shape) for seed in (0, 1))
    gradient = space.new()
    slope = derivative(lambda h: misfit.evaluate(u + h * direction, gradient).value, 1e-5)
    misfit.evaluate(u, gradient)
    assert np.vdot(gradient, direction).real == pytest.approx(slope, rel=1e-5)


@pytest.mark.parametrize("ranks", [2])
def test_a_broad_phase_that_has_not_converged_is_not_good(ranks):
    one, several = (on_ranks(count, broad_phase, "lbfgs:60")[0] for count in (1, ranks))
    assert one.verdict != "good" and "have not converged" in one.advice
    assert 4 * PIXEL < one.arrays["widest_feature"] < 48 * PIXEL
    assert several.advice == one.advice


def test_exact_planes_determine_features_as_wide_as_the_frame():
    result = distpr.solve(holography(IMAGES))
    assert result.verdict == "good" and result.arrays["widest_feature"] > 0.45 * max(SHAPE) * PIXEL


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_tilted_beam_is_found_for_the_start(ranks):
    result = on_ranks(ranks, tilted)[0]
    assert any("beam is tilted" in note for note in result.notes)
    assert field_distance(result.field, WAVE * RAMP) < 0.02


RAMP = np.exp(2j * np.pi * np.add.outer(np.arange(45) * 2 / 45, np.arange(56) * -3 / 56))


def tilted(comm):
    images = np.array([abs(propagated(WAVE * RAMP, each)) ** 2 for each in DISTANCES])
    return distpr.solve(holography(images), comm=comm.mpi, iterations=300)
