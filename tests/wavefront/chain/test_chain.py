"""Tests of `distpr.wavefront.chain.chain`."""

from dataclasses import replace

import numpy as np
import pytest
from chain_cases import EVERYTHING, SMALL, noise, perfect_images
from objectives import evaluate
from reference import complex_noise, derivative, solver_for
from scipy.special import j1

from distpr.wavefront.chain.chain import Estimate

DIPOLE = {"f_number": None, "numerical_aperture": 1.4, "refractive_index": 1.5, "pixel": "150 nm"}
DIPOLE |= {"sample_index": 1.33, "depth": "1 um", "band": None}
MODELS = [
    ({}, {"fit": EVERYTHING}),
    ({"basis": "pixels", "amplitude": "free"}, {"misfit": "poisson"}),
    ({"amplitude": "free"}, {"misfit": "intensity"}),
    ({"basis": "segments,pixels", "blur": "4 um"}, {"weights": "adaptive", "fit": []}),
    ({"band": None, "fill": 0, "amplitude": "free"}, {"fit": []}),
    ({"seeing": "9 um", "source": {"diameter": "12 um"}}, {"fit": ["seeing", "apodisation"]}),
    (DIPOLE, {"fit": ["depth"]}),
]


@pytest.mark.parametrize("keys, settings", MODELS)
def test_the_gradient_matches_finite_differences(keys, settings):
    solver = solver_for(SMALL.problem(**keys), method="lbfgs", **settings)
    task, space, x = solver.task, solver.model.space, solver.model.first_guess("flat", 0)

    def free(seed, size):
        vector = task.vector(size * noise(seed, task.free.sum()))
        space.body(vector)[:] = size * complex_noise(seed, space.body(vector).shape)
        return vector

    x += free(0, 2.0)
    for in_body in {False, bool(space.body(x).size)}:
        direction = free(1, 100.0)
        space.body(direction)[:] *= in_body
        slope = derivative(lambda h, d=direction: evaluate(task, x + h * d)[0].value)
        assert np.vdot(evaluate(task, x)[1], direction).real == pytest.approx(slope, rel=1e-5)


@pytest.mark.parametrize("keys", [{"seeing": "9 um", "source": {"diameter": "12 um"}}, DIPOLE])
def test_the_normal_equations_hold_the_gradient_by_every_unknown(keys):
    model = solver_for(SMALL.problem(**keys), method="lbfgs").model
    parameters, chain = model.fitter.parameters, model.chain
    values = model.estimate(model.first_guess("flat", 0)).values + 0.02 * abs(
        noise(0, parameters.size)
    )
    every, estimate = np.ones(parameters.size, bool), Estimate(values)
    gradient = chain.misfit(estimate, every).gradient.values
    cells = chain.linearise(estimate, every, quadrants=True)
    np.testing.assert_allclose(cells.total().gradient, gradient, rtol=1e-7, atol=1e-5)
    step = noise(1, parameters.size)
    slope = derivative(lambda h: chain.misfit(Estimate(values + h * step), every).value, 1e-5)
    assert gradient @ step == pytest.approx(slope, rel=1e-5)


def test_at_a_perfect_fit_the_normal_matrix_is_the_hessian():
    telescope = replace(SMALL, band=(1.0,), blur=0.4, parts=21)
    problem = telescope.problem(telescope.light(), amplitude="free")
    solver = solver_for(problem, method="gauss-newton", fit=EVERYTHING)
    solver.finish(run := solver.begin())
    task, x = solver.task, run.state.x
    direction = noise(0, task.free.sum())
    with task.hessian(x) as product:
        product(task.vector(direction), out := task.space.new())
    expected = task.parameters(out)
    gap = task.normal_matrix(x) @ direction - expected
    assert np.linalg.norm(gap) < 0.01 * np.linalg.norm(expected)


@pytest.mark.parametrize("sampling", [0.3, 1.0, 3.3])
def test_a_perfect_lens_gives_airys_pattern_over_each_pixel(sampling):
    (found,) = perfect_images((1, 15, 15), wavelength="1 um", pixel="10 um", f_number=10 * sampling)
    axis = ((np.arange(15 * 40) + 0.5) / 40 - 7.5) * np.pi / sampling
    radius = np.hypot(axis[:, None], axis)
    airy = (2 * j1(radius) / radius) ** 2 * np.pi / 4 / sampling**2
    expected = airy.reshape(15, 40, 15, 40).mean(axis=(1, 3))
    assert abs(found - expected).max() < 3e-3 * expected.max()


def test_light_that_leaves_the_frame_does_not_come_back():
    optics = {"wavelength": "600 nm", "pixel": "65 nm", "numerical_aperture": 1.4}
    optics |= {"refractive_index": 1.52, "defocus": ["3 um"]}
    small, large = perfect_images((1, 25, 25), **optics), perfect_images((1, 301, 301), **optics)
    assert small.sum() < 0.2 and large.sum() > 0.97
    assert np.linalg.norm(small - large[:, 138:163, 138:163]) < 0.03 * np.linalg.norm(small)


@pytest.mark.parametrize("key", ["blur", "seeing"])
def test_a_wide_blur_has_its_stated_width(key):
    optics = {"wavelength": "0.5 um", "pixel": "10 um", "f_number": 5, key: "200 um"}
    line = perfect_images((1, 161, 161), **optics)[0, 80, 80:]
    width = 2 * np.interp(-line[0] / 2, -line, np.arange(line.size))
    assert width == pytest.approx(20 * (2.355 if key == "blur" else 1), rel=0.015)
