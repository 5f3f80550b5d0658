"""Tests of `distpr.wavefront.automatic.strategy`."""

from dataclasses import replace

import numpy as np
import pytest
import tifffile
from launching import on_ranks, slow
from optical_bench import Bench
from point_sources import BENCH, PHOTONS, assert_near_the_reference, solve_measured

import distpr


def test_a_plain_stack_gets_a_simple_model_and_true_error_bars(plain):
    sigma = np.linalg.norm(plain.arrays["zernike_sigma"][3:22])
    assert plain.verdict == "good" and sigma / 2 < BENCH.miss(plain.zernike) < 2 * sigma < 0.03
    assert "modes up to Z22." in " ".join(plain.notes) and plain.shape == (48, 48)
    np.testing.assert_allclose(plain.arrays["sources/place"], [[25.3, 21.9]], atol=0.03)
    assert plain.arrays["planes/background"] == pytest.approx(108.5, abs=0.3)


@pytest.mark.slow
def test_noise_counts_toward_neither_the_rms_nor_the_strehl_ratio():
    bench = replace(BENCH, modes={4: 0.0})
    results = [distpr.solve(bench.problem(2e3 * bench.light(40), seed)) for seed in range(3)]
    noise = np.mean([np.sum(each.zernike[3:] ** 2) for each in results])
    assert np.mean([each.rms**2 for each in results]) < noise / 3
    assert min(each.strehl for each in results) > 0.995


def test_light_that_leaves_a_small_frame_widens_the_grid():
    bench = replace(BENCH, planes=tuple(np.linspace(-4, 4, 9)), pixel=0.08, samples=128)
    problem = bench.problem(10 * PHOTONS * bench.light(25))
    result = distpr.solve(problem)
    assert bench.miss(result.zernike) < 0.03 and result.verdict == "good"
    assert result.arrays["aperture"].sum(axis=1).max() >= 48
    named = distpr.solve(problem, method="lbfgs", start=np.zeros((25, 25)), iterations=0)
    assert named.shape == result.shape


@pytest.mark.slow
def test_a_fast_telescope_with_coarse_pixels_is_solved():
    bench = Bench(aperture=0.5 / 1.2, pixel=10, planes=(-130, 130), samples=640, parts=33)
    result = distpr.solve(bench.problem(30 * PHOTONS * bench.light(24)))
    assert (
        bench.miss(result.zernike) < 3 * np.linalg.norm(result.arrays["zernike_sigma"][3:22]) < 0.3
    )


def test_the_focus_is_found_from_the_step():
    bench = replace(BENCH, planes=tuple(0.3 * np.arange(11) - 1.05))
    result = distpr.solve(bench.problem(PHOTONS * bench.light(48), defocus={"step": "300 nm"}))
    assert bench.miss(result.zernike) < 0.02
    assert result.arrays["fitted/focus_plane"] == pytest.approx(3.5, abs=0.02)
    stack = distpr.psf(result)
    assert abs(stack - bench.light(48)).max() < 0.03 * stack.max()


def test_a_blur_and_an_apodisation_are_found_unasked():
    bench = replace(BENCH, blur=1.2, apodisation=0.5)
    result = distpr.solve(bench.problem(10 * PHOTONS * bench.light(56)))
    assert bench.miss(result.zernike) < 0.02 and result.verdict == "good"
    assert result.arrays["fitted/blur"] == pytest.approx(1.2, abs=0.02)
    assert result.arrays["fitted/apodisation"] == pytest.approx(np.exp(-0.5), abs=0.02)


@pytest.mark.slow
def test_a_step_in_the_phase_is_found():
    bench = replace(BENCH, extra=lambda y, x: 0.9 * (x > 0.3) * (y > -0.2))
    result = distpr.solve(bench.problem(30 * PHOTONS * bench.light(64)))
    y, x = (np.indices((64, 64)) - 32) / (64 * 0.8 * 0.13 / 0.5)
    smooth = distpr.solve(bench.problem(30 * PHOTONS * BENCH.light(64)))
    inside = np.hypot(y, x) < 0.95
    gap = (result.phase - smooth.phase - bench.extra(y, x))[inside]
    assert "remainder" in " ".join(result.notes) and gap.std() < 0.1 and result.verdict != "poor"


def test_a_star_is_found_among_hot_pixels_and_beside_a_faint_one():
    light = np.zeros((7, 300, 280))
    light[:, 40:104, 180:244] = PHOTONS * (BENCH.light(64) + 0.08 * BENCH.light(64, (22, -20)))
    light[:, [150, 7, 70], [140, 9, 200]] = 3e4
    result = distpr.solve(BENCH.problem(light))
    assert BENCH.miss(result.zernike) < 0.03 and "row 72, column 212" in " ".join(result.notes)


def crowd():
    light = sum(BENCH.light(48, (y, x)) for y in (-13, 0, 13) for x in (-13, 0, 13))
    return PHOTONS * light


@pytest.mark.parametrize(
    "light, keys, message",
    [
        (crowd, {}, "None of the 9 sources"),
        (None, {"depth": "1 um"}, "Add optics.sample_index"),
        (None, {"source": {"places": [[3, 99]]}}, "outside the frames"),
        (None, {"source": {"places": "some"}}, '"brightest"'),
        (None, {"pixel": "6.5 um"}, "divided by the magnification"),
        (None, {"basis": "auto,pixels"}, "Give it alone"),
        (None, {"diversity_zernike": [[0, 0, 0, 1]]}, "one for each plane"),
        (None, {"defocus": {"step": "1 um"}, "planes": [0, 1]}, "three planes or more"),
    ],
)
def test_bad_input_is_refused(light, keys, message):
    with pytest.raises(distpr.InputError, match=message):
        distpr.solve(BENCH.problem(light() if light else np.ones((7, 32, 32)), **keys))


def test_known_zernike_diversity_serves_in_place_of_defocus():
    bench, known = replace(BENCH, planes=(0,)), [{6: 1.5}, {4: -1.2}, {5: 1.0, 4: 1.0}]
    modes = ({j: bench.modes.get(j, 0) + each.get(j, 0) for j in range(4, 12)} for each in known)
    light = np.concatenate([bench.light(48, modes=each) for each in modes])
    lists = [[each.get(j, 0) for j in range(1, 7)] for each in known]
    result = distpr.solve(bench.problem(3 * PHOTONS * light, defocus=None, diversity_zernike=lists))
    assert bench.miss(result.zernike) < 0.03


@pytest.mark.slow
@pytest.mark.parametrize(
    "name, ranks",
    [
        ("oil-bead", 1),
        slow("oil-bead", 2),
        slow("donuts", 1),
        ("donuts", 2),
        slow("bead-field", 2),
    ],
)
def test_measured_sets_match_their_references(data, name, ranks):
    result = on_ranks(ranks, solve_measured, data / name, {})[0]
    assert_near_the_reference(result, data / name)
    if name == "bead-field":
        assert len(result.arrays["sources/place"]) >= 20
        kept = np.flatnonzero(np.isfinite(result.arrays["plane_errors"]))
        assert f'fitted planes "{kept[0]}..{kept[-1]}"' in " ".join(result.notes)
        assert ("fit better" in result.advice) == ("only if your value" in result.advice)
    if name == "oil-bead":
        images = tifffile.imread(data / name / "stack.tif")
        assert np.corrcoef(distpr.psf(result).ravel(), images.ravel())[0, 1] > 0.98
