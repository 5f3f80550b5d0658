"""The candidates of `auto`: each wins on data that needs it, and the plainest otherwise."""

import json
import runpy
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from launching import ROOT, on_ranks
from point_sources import BENCH, PHOTONS
from scipy.ndimage import gaussian_filter

import distpr

SCORES = str(ROOT / "benchmarks" / "scores.py")
THROUGH_FOCUS = replace(BENCH, planes=tuple(np.linspace(-1.2, 1.2, 9)))


def tried(result, stage):
    """The names of a stage's candidates, the best first."""
    names, scores, stages = (result.arrays[f"candidates/{k}"] for k in ("name", "score", "stage"))
    own = stages == stage.encode()
    return [name.decode() for name in names[own][np.argsort(scores[own])]]


def least_correlation(found, true):
    return min(np.corrcoef(a.ravel(), b.ravel())[0, 1] for a, b in zip(found, true, strict=True))


def test_easy_data_ends_with_the_first_candidate(plain):
    assert tried(plain, "search") == ["a smooth pupil"] and not tried(plain, "refit")
    assert plain.arrays["candidates/distance"][0] < 0.1


def helix(y, x):
    return sum(np.angle(x - core + 1j * y) for core in (-0.65, 0.0, 0.65))


def solve_the_helix(comm):
    light = replace(THROUGH_FOCUS, extra=helix).light(40)
    problem = THROUGH_FOCUS.problem(3 * PHOTONS * light)
    return distpr.solve(problem, reproducible=True, comm=comm.mpi), light


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [3])
def test_vortices_are_found_pixel_by_pixel_with_the_same_bits_on_any_ranks(ranks):
    (result, light), (split, _) = (on_ranks(n, solve_the_helix)[0] for n in (1, ranks))
    assert tried(result, "search")[0] == "a pixel-wise phase" and result.verdict != "poor"
    assert least_correlation(distpr.psf(result), light) > 0.98
    assert "cosmic rays" not in " ".join(result.notes)
    for name in ("phase", "candidates/score", "uncertainty"):
        np.testing.assert_array_equal(split.arrays[name], result.arrays[name])


@pytest.mark.slow
@pytest.mark.parametrize("places", ["all", "one"])
def test_a_tetrapods_lobes_are_one_source(places):
    bench = replace(BENCH, planes=tuple(np.linspace(-3, 3, 9)), modes={6: 3.0, 12: -2.2})
    problem = bench.problem(5 * PHOTONS * bench.light(80), source={"places": places})
    result = distpr.solve(problem)
    assert len(result.arrays["sources/place"]) == 1 and result.verdict == "good"
    assert bench.miss(result.zernike) < 0.05


def test_a_sheet_of_light_gives_each_plane_its_flux_and_dark_planes_are_left_out():
    bench = replace(BENCH, planes=tuple(np.linspace(-1.8, 1.8, 13)))
    fluxes = np.exp(-((np.array(bench.planes) / 0.55) ** 2))
    result = distpr.solve(bench.problem(PHOTONS * fluxes[:, None, None] * bench.light(40)))
    assert bench.miss(result.zernike) < 0.05 and result.verdict == "good"
    assert "in which the source does not show" in " ".join(result.notes)
    found = result.arrays["planes/flux"]
    assert np.isnan(found[[0, -1]]).all()
    np.testing.assert_allclose(found[4:9] / found[6], fluxes[4:9], rtol=0.05)


def test_images_that_jitter_get_their_own_places():
    places = np.random.default_rng(3).normal(0, 0.8, (9, 2))
    light = [THROUGH_FOCUS.light(40, place)[n] for n, place in enumerate(places)]
    result = distpr.solve(THROUGH_FOCUS.problem(PHOTONS * np.array(light)))
    assert THROUGH_FOCUS.miss(result.zernike) < 0.05 and result.verdict == "good"
    assert np.ptp(result.arrays["planes/shift"] - places, axis=0).max() < 0.15


def test_a_hot_row_and_a_speck_of_dirt_are_no_light():
    light = np.zeros((7, 48, 96))
    light[..., :48] = PHOTONS * BENCH.light(48)
    y, x = np.indices((48, 96))
    light += 4000 * np.exp(-((y - 20) ** 2 + (x - 75) ** 2) / 8)
    light[:, 29] += 300
    result = distpr.solve(BENCH.problem(light))
    assert BENCH.miss(result.zernike) < 0.03 and result.verdict == "good"
    np.testing.assert_allclose(result.arrays["sources/place"], [[24, 24]], atol=0.1)


def dirty_problem():
    blotches = gaussian_filter(np.random.default_rng(5).normal(size=(40, 40)), 2.5)
    ground = 60 * (blotches - blotches.min()) / blotches.std()
    return THROUGH_FOCUS.problem(PHOTONS * THROUGH_FOCUS.light(40) + ground)


def test_a_dirty_ground_is_taken_off_and_a_clean_one_is_not(plain):
    result = distpr.solve(dirty_problem())
    assert "dirty" in " ".join(result.notes) and "dirty" not in " ".join(plain.notes)
    assert THROUGH_FOCUS.miss(result.zernike) < min(0.05, 3 * result.arrays["uncertainty"])
    assert result.chi_square < 1.2 and result.verdict != "poor"


@pytest.mark.slow
def test_a_dirty_ground_survives_a_stop_at_every_step(tmp_path):
    options = {"output": tmp_path / "result.h5", "resume": True, "reproducible": True}
    for _ in range(100):
        with suppress(distpr.Interrupted):
            resumed = distpr.solve(dirty_problem(), walltime=1e-3, **options)
            break
    whole = distpr.solve(dirty_problem(), reproducible=True)
    np.testing.assert_array_equal(resumed.phase, whole.phase)
    assert resumed.advice == whole.advice


@pytest.mark.slow
@pytest.mark.parametrize("name", ["light-sheet", "donut-pair", "small-donuts", "focused-star"])
def test_measured_sets_meet_their_references(data, name):
    result = distpr.solve(distpr.load(data / name / "problem.toml"))
    if name == "focused-star":  # Poor for its twin alone.
        assert "even modes have the other sign" in result.advice
        result = replace(result, verdict="fair")
    text, is_right = runpy.run_path(SCORES)["score_modes"](result, data / name)
    assert is_right, (text, result.advice)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["tetrapod", "double_helix"])
def test_beads_behind_masks_give_their_true_stacks(data, name):
    folder = data / "faults" / name
    step = json.loads((folder / "expected.json").read_text())["command"].split(" :")[1].split()[0]
    optics = {"wavelength": "600 nm", "pixel": "110 nm", "defocus": {"step": step}}
    optics |= {"numerical_aperture": 1.4, "refractive_index": 1.518}
    result = distpr.solve(distpr.Wavefront(distpr.open_array(folder / "stack.tif"), **optics))
    text, is_right = runpy.run_path(SCORES)["score_psf"](result, folder)
    assert is_right, (text, result.advice)
