"""Tests of `distpr.holography.model`."""

import h5py
import imagecodecs
import numpy as np
import pytest
from launching import distpr_command, succeeded
from objectives import evaluate
from reference import complex_noise, derivative, field_distance, solver_for
from waves import (
    DISTANCES,
    IMAGES,
    SHAPE,
    WAVE,
    chart,
    holography,
    propagated,
)

import distpr
from distpr.simulations.bar_chart import elements


def test_the_gradient_matches_finite_differences_with_padding():
    task = solver_for(holography(padding=1.5), misfit="poisson").task
    x, direction = (complex_noise(seed, task.space.new().shape) for seed in (0, 1))
    slope = derivative(lambda h: evaluate(task, x + h * direction)[0].value, 1e-5)
    assert np.vdot(evaluate(task, x)[1], direction).real == pytest.approx(slope, rel=1e-6)


@pytest.mark.parametrize("method", ["auto", "ncg", "newton"])
def test_the_wave_is_recovered_through_a_real_camera(method):
    flat = 1 + 0.2 * np.random.default_rng(0).random(SHAPE)
    flat[3, 4] = 0
    frames = 1000 * IMAGES * flat * np.array([1, 0.5, 2, 1.3])[:, None, None] + 100
    result = distpr.solve(holography(frames, flat=flat, dark=100), method=method)
    scale = np.linalg.norm(WAVE) / np.linalg.norm(result.field)
    assert field_distance(scale * result.field, WAVE) < 0.01 and result.verdict == "good"
    assert "Left out 4 pixels: zero in the flat field." in result.notes
    flux = result.arrays["planes/flux"]
    np.testing.assert_allclose(flux / flux[0], [1, 0.5, 2, 1.3], rtol=1e-3)


@pytest.mark.parametrize(
    "keys, message",
    [
        ({"distances": DISTANCES[:3]}, "3 values, but .* 4 planes"),
        ({"distances": np.zeros(4)}, "one distance"),
        ({"planes": [0]}, "one distance"),
        ({"binning": 16}, "does not fit"),
        ({"brightness": [1, 2]}, "brightness has 2 values"),
    ],
)
def test_bad_input_is_refused(keys, message):
    with pytest.raises(distpr.InputError, match=message):
        holography(**keys)


@pytest.mark.slow
def test_with_a_prior_super_resolution_costs_nothing(tmp_path):
    path, images, truth = chart(tmp_path, "binned-bar-chart", 96)
    images += 0.5 * complex_noise(0, images.shape).real

    def distance(binning):
        changes = {"images.path": images, "images.sigma": 0.5, "images.binning": binning}
        field = distpr.solve(distpr.load(path, changes), precision="single").field
        return field_distance(np.kron(field, np.ones((2 // binning,) * 2)) * binning / 2, truth)

    assert distance(2) < 0.7 * distance(1)


@pytest.mark.slow
def test_super_resolution_separates_bars_one_sample_wide(tmp_path):
    path, images, _ = chart(tmp_path, "binned-bar-chart", 256)
    images += 0.1 * complex_noise(0, images.shape).real
    top, left, _ = next(each for each in elements(256) if each[2] == 1)

    def contrast(binning):
        changes = {"images.path": images, "images.sigma": 0.1, "images.binning": binning}
        settings = {"method": "dr:100", "misfit": "intensity", "discrepancy": "off"}
        field = distpr.solve(distpr.load(path, changes), **settings).field
        light = np.kron(abs(field) ** 2, np.ones((2 // binning,) * 2))
        across = light[top : top + 5, left : left + 5].mean(axis=1) / np.median(light)
        return across[1::2].min() - across[::2].max()

    assert contrast(2) > 0.25 and contrast(1) <= 0


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2])
def test_measured_holograms_predict_the_plane_that_was_left_out(ranks, data, tmp_path):
    folder, output = data / "holograms", tmp_path / "result.h5"
    arguments = "solve", folder / "problem.toml", "-o", output, "--iterations", 60
    assert "saturated" in succeeded(distpr_command(ranks, *arguments)).stdout
    result = distpr.read_result(output)
    assert result.verdict == "fair"
    field = result.field
    ours = propagated(field, 100e-6, pixel=0.16e-6, wavelength=532e-9)
    succeeded(
        distpr_command(1, "propagate", output, "--distance", "100um", "-o", tmp_path / "z.h5")
    )
    with h5py.File(tmp_path / "z.h5") as file:
        assert field_distance(file["field"][()], ours) < 1e-9
    image, flat = (
        imagecodecs.imread(folder / name)[200:600, 200:800] for name in ("z+100um.png", "flat.png")
    )
    assert (
        np.corrcoef(abs(ours[200:600, 200:800]).ravel() ** 2, (image / flat).ravel())[0, 1] > 0.62
    )
