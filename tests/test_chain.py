"""The chain of stages: each adjoint by a dot product, the whole against optics and differences."""

from dataclasses import replace

import numpy as np
import pytest
from launching import on_ranks, slow
from reference import complex_noise, derivative, solver_for
from scipy.special import j1
from telescope import Telescope
from test_objective import evaluate

import distpr
from distpr.parallel.communicator import Communicator
from distpr.precision import DOUBLE
from distpr.solvers.gauss_newton import bounded_step
from distpr.wavefront import sharing
from distpr.wavefront.chain import Estimate
from distpr.wavefront.psf import point_images
from distpr.wavefront.stages.camera import Camera, CameraInputs, Window
from distpr.wavefront.stages.exposure import ExposureStage
from distpr.wavefront.stages.grid import PupilGrid
from distpr.wavefront.stages.light import LightStage
from distpr.wavefront.stages.modes import MapModes, each_map, zernike_modes
from distpr.wavefront.stages.transform import AxisTransform

SMALL = Telescope(width=25, pixels=27, modes=8, band=(0.95, 1.05))
EVERYTHING = ["flux", "background", "shift", "defocus", "defocus_scale", "pixel", "blur"]
DIPOLE = {"f_number": None, "numerical_aperture": 1.4, "refractive_index": 1.5, "pixel": "150 nm"}
DIPOLE |= {"sample_index": 1.33, "depth": "1 um", "band": None}


def noise(seed, *shape):
    return np.random.default_rng(seed).standard_normal(shape)


def assert_adjoint(forward, adjoint, x, y):
    assert np.vdot(y, forward(x)).real == pytest.approx(np.vdot(adjoint(y), x).real, rel=1e-10)


@pytest.mark.parametrize("axis", [-1, -2])
@pytest.mark.parametrize("sizes", [(20, 30, 41.7), (200, 220, 256), (200, 300, 256)])
def test_the_transform_is_a_sum_of_waves(sizes, axis):
    inputs, outputs, period = sizes
    transform = AxisTransform(inputs, outputs, period, DOUBLE)
    x, y = (complex_noise(n, (2, 3, n)).swapaxes(-1, axis) for n in (inputs, outputs))
    waves = np.exp(-2j * np.pi * np.outer(np.arange(inputs), np.arange(outputs)) / period)
    expected = (x.swapaxes(-1, axis) @ waves).swapaxes(-1, axis)
    np.testing.assert_allclose(transform.forward(x, axis), expected, atol=1e-9)
    assert_adjoint(lambda a: transform.forward(a, axis), lambda a: transform.adjoint(a, axis), x, y)


@pytest.mark.parametrize("numbers", [range(1, 67), range(2, 140)])
def test_sums_of_modes_are_zernike_polynomials(numbers):
    from distpr.optics.zernike import zernike

    grid = PupilGrid.of_annulus(31, 0.3)
    modes, amounts = zernike_modes(numbers, grid), noise(0, len(numbers))
    expected = sum(
        c * zernike(j, grid.y[:, None], grid.x) for j, c in zip(numbers, amounts, strict=True)
    )
    inside = grid.aperture > 0
    np.testing.assert_allclose(modes.forward(amounts)[inside], expected[inside], atol=1e-8)
    for each in (modes, MapModes(each_map(modes, range(modes.size)), grid)):
        assert_adjoint(each.forward, each.adjoint, amounts, noise(1, 31, 31) * inside)


def test_the_light_the_camera_and_the_exposure_have_their_adjoints():
    fields, stage = complex_noise(0, (2, 3, 8, 9)), LightStage(DOUBLE, Communicator())

    def change(changes):
        stage.tangent(fields, changes, 0.7, light := np.zeros((2, 8, 9)))
        return light

    assert_adjoint(
        change,
        lambda y: stage.adjoint(fields, 0.7, y),
        complex_noise(1, fields.shape),
        noise(2, 2, 8, 9),
    )
    camera = Camera(Window(11, 25, -8.4, 0.7, 0.7), Window(12, 27, -9.1, 0.7, 0.7), DOUBLE)
    response, light = camera.at(CameraInputs(0.02, 0.5, 2.0, 0.8, 0.9)), noise(3, 2, 25, 27)
    spectrum, pixels = response.spectrum(light), noise(4, 2, 11, 12)
    assert_adjoint(
        response.record, lambda y: response.adjoint(spectrum, y, np.zeros(5))[0], light, pixels
    )
    exposure, inputs = ExposureStage((11, 12), 6, DOUBLE), noise(5, 2, 7)
    assert_adjoint(
        lambda x: exposure.forward(x, inputs)[0],
        lambda y: exposure.adjoint(y, inputs, y)[0],
        pixels,
        noise(6, 2, 11, 12),
    )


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
    np.testing.assert_allclose(cells.stamp_gradients().sum(axis=0), gradient, rtol=1e-7, atol=1e-5)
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


def test_a_step_stops_at_a_bound_and_the_rest_makes_up_for_it():
    matrix, gradient = np.array([[2.0, 1], [1, 2]]), np.array([3.0, 0])
    step = bounded_step(matrix, gradient, 0, np.array([-1, -np.inf]), np.full(2, np.inf))
    np.testing.assert_allclose(step, [-1, 0.5])


def perfect_images(shape, **keys):
    problem = distpr.Wavefront(np.zeros(shape), **keys)
    return point_images(problem, np.ones((9, 9)), np.zeros((9, 9)), np.zeros(1), 3.0)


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


def dipole_stack(depth, planes, size=31):
    """By psfmodels, whose `z` is minus ours less `depth (n_i / n_s - 1)`."""
    psfmodels = pytest.importorskip("psfmodels")
    optics = {"NA": 1.4, "ni": 1.515, "ni0": 1.515, "ng": 1.515, "ng0": 1.515, "ns": 1.33}
    moves = -np.array(planes) - depth * (1.515 / 1.33 - 1)
    return psfmodels.vectorial_psf(
        moves, nx=size, dxy=0.065, pz=depth, wvl=0.6, params=optics, normalize=False
    )


OIL = {"wavelength": "600 nm", "pixel": "65 nm", "numerical_aperture": 1.4}
OIL |= {"refractive_index": 1.515, "sample_index": 1.33}


@pytest.mark.parametrize("depth", [0, 1.5, 5])
def test_the_vector_model_matches_psfmodels(depth):
    planes = np.arange(-3, 4) * 0.3 - 1.25 * depth
    expected = dipole_stack(depth, planes)
    found = perfect_images(
        expected.shape, **OIL, depth=f"{depth} um", defocus=[f"{z} um" for z in planes]
    )
    found *= np.vdot(found, expected) / np.vdot(found, found)
    assert np.linalg.norm(found - expected) < 0.01 * np.linalg.norm(expected)


@pytest.mark.parametrize("depth", [slow(0), 1.5, slow(5)])
def test_a_perfect_objective_shows_no_aberration_at_any_depth(depth):
    light = dipole_stack(depth, np.arange(-5, 6) * 0.2 - 1.25 * depth)
    images = np.random.default_rng(0).poisson(light * 5000 / light.max() + 20) + 100
    keys = OIL | {"depth": f"{depth} um", "defocus": {"step": "200 nm"}}
    result = distpr.solve(distpr.Wavefront(images, **keys))
    assert abs(result.zernike[4:22]).max() < 0.03 and result.verdict == "good"


def test_the_depth_can_be_fitted():
    light = dipole_stack(1.5, np.arange(-5, 6) * 0.2 - 1.9)
    images = np.random.default_rng(0).poisson(light * 5000 / light.max() + 20)
    keys = OIL | {"depth": "1 um", "defocus": {"step": "200 nm"}, "basis": "zernike:10"}
    result = distpr.solve(distpr.Wavefront(images, **keys), fit=["depth"])
    assert result.arrays["fitted/depth"] == pytest.approx(1.5e-6, rel=0.05)


def misfit_when_split(comm, split):
    chosen, sharing.choose_split = sharing.choose_split, lambda *sizes: split
    try:
        problem = SMALL.problem(basis="zernike:8,pixels", amplitude="free")
        solver = solver_for(problem, comm, method="lbfgs", fit=EVERYTHING)
    finally:
        sharing.choose_split = chosen
    model = solver.model
    values = model.estimate(model.first_guess("random", 3)).values
    estimate = Estimate(values, 0.1 * complex_noise(0, model.fitter.instrument.grid.shape))
    value, error, gradient = model.chain.misfit(estimate, model.outcome.free, by_pixels=True)
    return value, error, *gradient, model.chain.predict(estimate)[2].model


@pytest.mark.parametrize("ranks", [slow(2), 3, slow(4)])
@pytest.mark.parametrize("split", ["images", "colours", "rows"])
def test_every_way_to_share_the_work_gives_the_same(ranks, split):
    alone = misfit_when_split(Communicator(), "images")
    for found in on_ranks(ranks, misfit_when_split, split):
        for ours, expected in zip(found, alone, strict=True):
            np.testing.assert_allclose(
                ours, expected, rtol=0, atol=1e-8 * abs(np.asarray(expected)).max()
            )


def test_images_are_shared_first_and_slabs_last():
    assert sharing.choose_split([1.0] * 8, 5, 4096, 4) == "images"
    assert sharing.choose_split([1.0] * 3, 6, 64, 6) == "colours"
    assert sharing.choose_split([1.0] * 3, 1, 4096, 16) == "rows"
    assert sharing.choose_split([1.0] * 3, 1, 64, 16) == "images"
