"""Tests of `distpr.wavefront.findings.psf`."""

from dataclasses import replace

import numpy as np
import pytest
from point_sources import BENCH, PHOTONS

import distpr

SIZE = 40


def vortices(y, x):
    """The phase of a double helix: a row of vortices across the pupil."""
    return sum(np.arctan2(y - 0.02, x - place) for place in (-0.66, 0.03, 0.66))


def least_match(stack, other):
    return min(np.corrcoef(a.ravel(), b.ravel())[0, 1] for a, b in zip(stack, other, strict=True))


def middle(stack, size):
    first = stack.shape[-1] // 2 - size // 2
    return stack[:, first : first + size, first : first + size]


@pytest.mark.parametrize("fit", [[], ["flux", "background"]])
def test_a_mask_with_vortices_gives_the_images_of_its_fit(fit):
    bench = replace(BENCH, extra=vortices, modes={4: 0}, planes=(-0.6, -0.3, 0, 0.3, 0.6, 0.9))
    problem = bench.problem(10 * PHOTONS * bench.light(SIZE), grid=64)
    y, x = (np.indices((64, 64)) - 32) / (64 * 0.8 * 0.13 / 0.5)
    result = distpr.solve(problem, method="lbfgs:20", fit=fit, start=vortices(y, x))
    model = result.arrays["preview/model"]
    assert least_match(middle(distpr.psf(result), model.shape[-1]), model) > 0.99999
    wide = distpr.psf(result, size=128)
    assert least_match(middle(wide, model.shape[-1]), model) > 0.995
    assert least_match(wide, bench.light(128)) > 0.99


def test_the_plane_that_a_named_method_took_for_the_focus_is_kept():
    bench = replace(BENCH, planes=(-0.6, -0.3, 0, 0.3, 0.6, 0.9, 1.2, 1.5, 1.8))
    problem = bench.problem(PHOTONS * bench.light(SIZE), defocus={"step": "300 nm"})
    result = distpr.solve(problem, method="lbfgs:30")
    assert least_match(distpr.psf(result), bench.light(SIZE)) > 0.98


@pytest.mark.slow
def test_a_remainder_of_auto_is_in_the_images():
    bench = replace(BENCH, extra=lambda y, x: 0.9 * (x > 0.3) * (y > -0.2))
    result = distpr.solve(bench.problem(30 * PHOTONS * bench.light(64)))
    assert "remainder" in " ".join(result.notes)
    model = result.arrays["preview/model"][0]
    stack = distpr.psf(result, size=len(model))
    assert least_match(stack[:1], model[None]) > 0.99999
    assert least_match(distpr.psf(result), bench.light(64)) > 0.999


def test_a_result_without_the_model_gives_its_images_by_its_maps(plain):
    arrays = {key: each for key, each in plain.arrays.items() if not key.startswith("model/")}
    assert least_match(distpr.psf(replace(plain, arrays=arrays)), distpr.psf(plain)) > 0.9999


@pytest.mark.parametrize("method", ["lbfgs:30", "auto"])
def test_the_data_s_planes_come_with_their_maps_of_diversity(method):
    shapes = [lambda y, x, a=a: a * (x * y + x**3) for a in (-4, 0, 5)]
    benches = [replace(BENCH, extra=each, planes=(0,)) for each in shapes]
    light = np.concatenate([each.light(SIZE) for each in benches])
    y, x = (np.indices((64, 64)) - 32) / (64 * 0.8 * 0.13 / 0.5)
    maps = np.array([np.where(np.hypot(y, x) < 1.2, each(y, x), np.nan) for each in shapes])
    problem = BENCH.problem(10 * PHOTONS * light, grid=64, defocus=None, diversity=maps)
    result = distpr.solve(problem, method=method)
    assert least_match(distpr.psf(result), light) > 0.99
    assert least_match(middle(distpr.psf(result, size=128), SIZE), light) > 0.99
    alone = distpr.psf(result, defocus="0 waves")
    assert len(alone) == 1 and least_match(alone, light[1:2]) > 0.99

    arrays = {key: each for key, each in result.arrays.items() if key != "model/diversity"}
    with pytest.warns(UserWarning, match="without them"):
        assert least_match(distpr.psf(replace(result, arrays=arrays)), light) < 0.9
