"""Tests of `distpr.wavefront.findings.verdict`."""

from dataclasses import replace

import numpy as np
from point_sources import BENCH, PHOTONS

import distpr


def test_one_focused_image_cannot_tell_the_twin():
    bench = replace(BENCH, planes=(0,), modes={6: 0.5, 11: 0.3})
    result = distpr.solve(bench.problem(10 * PHOTONS * bench.light(48)))
    assert result.verdict == "poor" and "even modes have the other sign" in result.advice
    np.testing.assert_allclose(abs(result.zernike[[5, 10]]), [0.5, 0.3], atol=0.02)


def rippled(strength):
    """A bead behind a ripple that the modes cannot follow, in two planes."""

    def ripple(y, x):
        return strength * np.cos(19 * x + 7 * y) * np.cos(17 * y - 5 * x)

    bench = replace(BENCH, planes=(-2.5, 2.5), extra=ripple)
    return bench, bench.problem(100 * PHOTONS * bench.light(64), basis="zernike:22")


def test_a_right_answer_is_usable_however_large_its_residual():
    bench, problem = rippled(0.5)
    result = distpr.solve(problem)
    assert result.chi_square > 30 and result.verdict == "fair"
    assert bench.miss(result.zernike) < 3 * result.arrays["uncertainty"] < 0.5
    assert b"refit" in result.arrays["candidates/stage"]


def test_light_that_no_pupil_explains_is_poor_with_advice_that_applies():
    y, x = np.indices((48, 48)) - 24
    square = (np.maximum(abs(y), abs(x)) < 9) * (np.minimum(abs(y), abs(x)) > 2)
    result = distpr.solve(BENCH.problem(3e3 * np.array([square] * 7), source={"places": "one"}))
    assert result.verdict == "poor" and "more light." not in result.advice


def test_a_named_method_that_stops_far_from_the_light_is_poor():
    bench = replace(BENCH, modes={6: 1.5, 8: 1.5})
    problem = bench.problem(PHOTONS * bench.light(48), basis="zernike:22")
    result = distpr.solve(problem, method="lbfgs", iterations=2)
    assert bench.miss(result.zernike) > 1 and result.verdict == "poor"


def test_noise_alone_is_poor():
    assert distpr.solve(BENCH.problem(np.zeros((7, 32, 32)))).verdict == "poor"
