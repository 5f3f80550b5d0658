"""The objective on a phase, against plain NumPy and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from x_rays import Beamline

import distpr
from distpr.parallel.communicator import Communicator
from distpr.runs.choices import settings_for
from distpr.runs.solver import Solver

SMALL = Beamline(shape=(33, 40))


def solver_of(beamline, **keys):
    problem = beamline.problem(**keys)
    settings = settings_for(problem, {"method": "lbfgs", "precision": "double"})
    return Solver.set_up(problem, settings, Communicator())


@pytest.mark.parametrize("shape", [(33, 40), (32, 41)])
def test_a_phase_survives_its_vector_and_gives_the_plain_images(shape):
    beamline = replace(SMALL, shape=shape, photons=1e16)
    thin = solver_of(beamline, padding=1, brightness="equal").model.thin
    phase = np.random.default_rng(0).normal(0, 0.5, shape)
    x = thin.vector(np.ascontiguousarray(phase.T))
    np.testing.assert_allclose(thin.phase(x).T, phase, atol=1e-9)
    y, z = np.fft.fftfreq(shape[0])[:, None], np.fft.fftfreq(shape[1])
    spectrum = np.fft.fft2(np.exp((1j + 1 / beamline.delta_beta) * phase))
    with thin.wave(x) as wave:
        for image, number in zip(thin.planes.images, beamline.fresnel_numbers, strict=True):
            plain = np.fft.ifft2(spectrum * np.exp(-1j * np.pi * (y * y + z * z) / number))
            np.testing.assert_allclose(thin.planes.moduli(image, wave), abs(plain), atol=1e-4)


@pytest.mark.parametrize("has_support", [False, True])
def test_the_gradient_is_that_of_finite_differences(has_support):
    solver = solver_of(SMALL, **{"support": SMALL.phase < 0} if has_support else {})
    task, x, generator = solver.task, solver.begin().state.x, np.random.default_rng(0)
    assert (solver.model.thin.clear is not None) == has_support
    step = 1e-6 * (generator.normal(size=x.shape) + 1j * generator.normal(size=x.shape))
    gradient, scratch = np.empty_like(x), np.empty_like(x)
    task.evaluate(x, gradient)
    ahead, behind = (task.evaluate(x + sign * step, scratch).value for sign in (1, -1))
    assert (ahead - behind) / 2 == pytest.approx(np.vdot(gradient, step).real, rel=1e-5)


def test_a_few_iterations_find_the_slow_changes():
    beamline = Beamline(peak=3.0)
    result = distpr.solve(beamline.problem(), method="lbfgs", iterations=12)
    assert beamline.miss(result) < 0.04


def test_newtons_method_lowers_the_error_too():
    direct, newton = (distpr.solve(SMALL.problem(), method=m) for m in ("ctf", "ctf,newton:5"))
    assert newton.error < direct.error / 2
