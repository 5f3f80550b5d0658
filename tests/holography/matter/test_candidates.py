"""`auto` for one material: each candidate wins on images that need it, and not otherwise."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from launching import on_ranks
from x_rays import PIXEL, WAVELENGTH, Beamline

import distpr

PLAIN = Beamline()


def told(result):
    return " ".join(result.notes)


def sigmas(beamline, result):
    return np.std(result.phase - beamline.phase) / result.arrays["uncertainty"]


def test_an_object_in_a_clear_beam_is_good_and_has_the_sign_of_matter():
    result = distpr.solve(PLAIN.problem())
    assert PLAIN.miss(result) < 0.02 and result.verdict == "good"
    assert 0.3 < sigmas(PLAIN, result) < 3
    np.testing.assert_allclose(result.phase, PLAIN.phase, atol=0.05)
    wave = np.exp((1j + 1 / PLAIN.delta_beta) * result.phase)
    np.testing.assert_allclose(result.field, wave, atol=0.01)
    assert "clear on" in told(result)
    assert "Registered" not in told(result) and "drifted" not in told(result)


def test_an_object_may_overfill_the_frame():
    beamline = replace(PLAIN, overfills=True)
    result = distpr.solve(beamline.problem())
    assert beamline.miss(result) < 0.1 and sigmas(beamline, result) < 3
    assert "clear on" not in told(result)
    assert result.phase.mean() == pytest.approx(beamline.phase.mean(), abs=0.1)


def test_few_photons_leave_only_narrow_features():
    beamline = Beamline(fresnel_numbers=(0.1,), delta_beta=2000, overfills=True, photons=300)
    result = distpr.solve(beamline.problem())
    assert result.verdict != "good" and "Trust only features under" in result.advice
    assert 2 * PIXEL < result.arrays["widest_feature"] < 30 * PIXEL
    assert 0.3 < sigmas(beamline, result) < 3


def test_planes_are_registered():
    shifts = np.array([(0, 0), (3.3, -1.6), (-0.4, 5.2)])
    result = distpr.solve(PLAIN.problem(PLAIN.light(shifts)))
    np.testing.assert_allclose(result.arrays["planes/shift"], shifts, atol=0.1)
    assert PLAIN.miss(result) < 0.04


@pytest.mark.slow
@pytest.mark.parametrize("numbers", [(0.05,), (0.08, 0.05, 0.03)])
def test_a_flat_field_that_drifts_is_divided_out(numbers):
    beamline = replace(PLAIN, fresnel_numbers=numbers)
    y, x = np.linspace(-1, 1, PLAIN.shape[0])[:, None], np.linspace(-1, 1, PLAIN.shape[1])
    drifts = [1 + 0.02 * (y - n * x + x * x + n * y * y) for n in range(len(numbers))]
    result = distpr.solve(beamline.problem(beamline.light() * drifts))
    assert "drifted" in told(result) and beamline.miss(result) < 0.1


@pytest.mark.slow
def test_a_stated_blur_is_undone():
    light = PLAIN.light(blur=1.5)
    blurred, sharp = (distpr.solve(PLAIN.problem(light, blur=b)) for b in (None, "150 nm"))
    assert PLAIN.miss(sharp) < PLAIN.miss(blurred) / 3 and sharp.verdict == "good"


@pytest.mark.slow
def test_a_cone_beam_with_several_distances():
    from scipy.ndimage import affine_transform

    source = 1.0
    magnifications = 1 / (source - (distances := source - 1e-3 * np.array([1, 1.15, 1.3])))
    effective = distances / magnifications
    beamline = replace(PLAIN, fresnel_numbers=tuple(PIXEL**2 / WAVELENGTH / effective))
    middle, light = np.array(PLAIN.shape) // 2, []
    for image, zoom in zip(beamline.light(), magnifications[0] / magnifications, strict=True):
        light.append(
            affine_transform(image, [zoom] * 2, middle * (1 - zoom), mode="nearest", order=5)
        )
    keys = {"distance": [f"{each} m" for each in distances], "source_distance": f"{source} m"}
    keys["pixel"] = f"{PIXEL * magnifications[0]} m"
    result = distpr.solve(beamline.problem(np.array(light), **keys))
    assert beamline.miss(result) < 0.04 and result.sample == pytest.approx(PIXEL)


@pytest.mark.slow
@pytest.mark.parametrize("stated", ["auto", None])
def test_several_distances_determine_the_ratio(stated):
    result = distpr.solve(PLAIN.problem(delta_beta=stated))
    ratio, sigma = (result.arrays[f"fitted/delta_beta{end}"] for end in ("", "_sigma"))
    assert abs(ratio - PLAIN.delta_beta) < 3 * sigma < 0.5 * ratio
    assert PLAIN.miss(result) < 0.1 and result.verdict != "poor"


@pytest.mark.slow
def test_one_distance_leaves_the_ratio_open_and_says_so():
    beamline = Beamline(fresnel_numbers=(0.3,), delta_beta=1000, overfills=True, photons=1e3)
    asked, unasked = (distpr.solve(beamline.problem(delta_beta=each)) for each in ("auto", None))
    assert asked.verdict == "poor" and "do not determine delta/beta" in asked.advice
    assert unasked.verdict == "poor" and "object.delta_beta" in told(unasked)


@pytest.mark.slow
@pytest.mark.parametrize("factor", [0.5, 2])
def test_wrong_distances_are_not_good(factor):
    distances = [f"{each} m" for each in PLAIN.distances * [1, factor, 1]]
    assert distpr.solve(PLAIN.problem(distance=distances)).verdict != "good"


def solve_unevenly(comm, method):
    beamline = replace(PLAIN, shape=(45, 70))
    problem = beamline.problem(beamline.light([(0, 0), (1.5, 0), (0, -2)]), blur="40 nm")
    start = beamline.phase if method == "lbfgs:3" else None
    return distpr.solve(problem, method=method, start=start, reproducible=True, comm=comm.mpi)


@pytest.mark.parametrize(
    "method, ranks",
    [
        ("ctf", 3),
        *(
            pytest.param(*each, marks=pytest.mark.slow)
            for each in [("auto", 2), ("auto", 3), ("lbfgs:3", 4), ("paganin", 4)]
        ),
    ],
)
def test_any_ranks_give_the_same_bits(method, ranks):
    alone, split = (on_ranks(n, solve_unevenly, method)[0] for n in (1, ranks))
    for name in ("phase", "field", "uncertainty"):
        np.testing.assert_array_equal(split.arrays[name], alone.arrays[name])
    assert split.advice == alone.advice


@pytest.mark.slow
def test_a_stop_at_every_step_changes_nothing(tmp_path):
    problem = replace(PLAIN, shape=(48, 48)).problem()
    options = {"output": tmp_path / "result.h5", "resume": True, "reproducible": True}
    for _ in range(200):
        with suppress(distpr.Interrupted):
            resumed = distpr.solve(problem, walltime=1e-3, **options)
            break
    whole = distpr.solve(problem, reproducible=True)
    np.testing.assert_array_equal(resumed.phase, whole.phase)
    assert resumed.advice == whole.advice


@pytest.mark.slow
@pytest.mark.parametrize("is_told", [True, False])
def test_the_simulated_cells_meet_their_reference(data, is_told):
    folder = data / "xray-cells"
    problem, truth = distpr.load(folder / "problem.toml"), np.load(folder / "truth.npy") * 1.0
    if not is_told:
        optics = {"wavelength": "0.1 nm", "pixel": "100 nm"}
        distances = [f"{each} m" for each in problem.distance]
        problem = distpr.Holography(
            tifffile.imread(folder / "holograms.tif"), distance=distances, **optics
        )
    result, truth = distpr.solve(problem), truth.astype(float)
    assert np.std(result.phase - truth) < (0.03 if is_told else 0.1) * truth.std()
    assert result.verdict != "poor"


@pytest.mark.slow
def test_a_wrong_ratio_is_named_and_counts_as_error():
    beamline = replace(PLAIN, delta_beta=200, peak=5.0)
    result = distpr.solve(beamline.problem(delta_beta=20))
    assert result.verdict == "poor" and "fit better with object.delta_beta" in result.advice
    assert sigmas(beamline, result) < 3


@pytest.mark.parametrize("method", ["paganin", "ctf"])
def test_a_direct_method_states_about_its_error(method):
    result = distpr.solve(PLAIN.problem(), method=method)
    assert 0.3 < sigmas(PLAIN, result) < 2 and result.verdict != "poor"
    assert abs(np.median(result.phase[PLAIN.phase == 0])) < 0.03
