"""One hologram and its focus, point sources, tilts, the camera, and the verdict.

The images come from `benchmarks/random_holograms.py`, which shares no code with the model.
"""

import runpy
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from launching import on_ranks
from reference import field_distance
from test_holography import DISTANCES, IMAGES, OPTICS, WAVE, holography, propagated

import distpr

specimen = runpy.run_path(str(Path(__file__).parents[1] / "benchmarks/random_holograms.py"))[
    "specimen"
]
SPECKS, DISCS = specimen(105, 64), specimen(106, 64)


def image_of(case, share=1.0, seed=0):
    return case.hologram(share * case.distance, np.random.default_rng(seed))


def metres(case, *shares):
    return [f"{share * case.distance} m" for share in shares]


def solved(case, images, distance, settings=None, **keys):
    problem = distpr.Holography(images, distance=distance, **case.optics | keys)
    return distpr.solve(problem, **settings or {})


def focused(comm, case_seed):
    case = specimen(case_seed, 64)
    image = image_of(case)
    image[5, 7] = np.nan
    settings = {"comm": comm.mpi, "reproducible": True}
    return solved(case, image, {"search": metres(case, 0.4, 2.2)}, settings)


@pytest.mark.parametrize("ranks, seed, material", [(1, 105, "absorption"), (1, 106, "phase")])
def test_one_hologram_is_focused_and_freed_of_its_twin(ranks, seed, material):
    case, result = specimen(seed, 64), on_ranks(ranks, focused, seed)[0]
    assert result.arrays["planes/distance"][0] == pytest.approx(case.distance, rel=0.02)
    assert case.miss(result.field) < 0.2 and result.verdict == "good"
    assert any(f"total-variation, pure-{material}" in note for note in result.notes)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [3])
def test_the_focus_does_not_depend_on_the_ranks(ranks):
    one, several = (on_ranks(count, focused, 105)[0] for count in (1, ranks))
    np.testing.assert_array_equal(one.field, several.field)
    assert one.notes == several.notes and one.advice == several.advice


def test_the_focus_is_found_as_an_offset_of_two_distances():
    images = [image_of(SPECKS, share, seed) for seed, share in enumerate((0.6, 1))]
    table = {"search": metres(SPECKS, 0.3, 1.2), "step": metres(SPECKS, 0.4)[0]}
    result = solved(SPECKS, images, table, padding=1.5)
    found = result.arrays["planes/distance"] / SPECKS.distance
    np.testing.assert_allclose(found, [0.6, 1], atol=0.01)
    assert SPECKS.miss(result.field) < 0.2


@pytest.mark.slow
def test_a_small_object_is_found_in_a_corner_of_a_large_uneven_frame():
    wave = np.ones((320, 320), complex)
    wave[230:294, 40:104] = DISCS.wave
    case, (y, x) = replace(DISCS, wave=wave), np.mgrid[-1:1:320j, -1:1:320j]
    image = image_of(case) * np.exp(-0.2 * (y**2 + x**2))
    result = solved(case, image, {"search": metres(case, 0.5, 2)}, {"precision": "single"})
    assert result.arrays["planes/distance"][0] == pytest.approx(case.distance, rel=0.02)
    assert case.miss(result.field / np.median(result.field.real)) < 0.3
    assert any("beam is uneven" in note for note in result.notes)


@pytest.mark.parametrize(
    "image, distance, advice",
    [
        (image_of(SPECKS), metres(SPECKS, 1.3), "out of focus"),
        (image_of(SPECKS), {"search": metres(SPECKS, 1.2, 2)}, "end of the range"),
        (image_of(replace(SPECKS, wave=np.ones((32, 32)))), {"search": ["1mm", "2mm"]}, "range"),
        (abs(propagated(WAVE, 60e-6)) ** 2, metres(SPECKS, 1), "most of the beam clear"),
    ],
    ids=["wrong distance", "wrong range", "no object", "dense object"],
)
def test_one_hologram_that_cannot_be_trusted_is_poor(image, distance, advice):
    result = solved(SPECKS, image, distance, {"iterations": 30})
    assert result.verdict == "poor" and advice in result.advice


@pytest.mark.parametrize("padding", [1, 2])
def test_two_planes_are_judged_by_whether_they_agree(padding):
    def verdict(second, share=1.0):
        images, distances = [image_of(SPECKS, 0.3, 1), second], metres(SPECKS, 0.3, share)
        return solved(SPECKS, images, distances, {"method": "lbfgs:60"}, padding=padding)

    sound = verdict(image_of(SPECKS))
    assert sound.verdict == "fair" and "ill determined" in sound.advice
    noise = verdict(np.random.default_rng(0).random((64, 64)))
    assert noise.verdict == "poor" and "Plane 1 is noise" in noise.advice
    assert verdict(image_of(SPECKS).T).verdict == "poor"
    misplaced = verdict(image_of(SPECKS), 1.5)
    assert misplaced.verdict != "good" and "check their distances" in misplaced.advice
    assert "check their distances" not in sound.advice


def point_source_image(distance, source=2e-3, pixel=4e-6):
    """Fresnel's integral under the spherical wave itself, with no use of the scaling theorem."""
    samples = (np.arange(400) - 200) * 0.25e-6
    obstacle = sum(
        np.exp(-((samples[:, None] - y) ** 2 + (samples - x) ** 2) / (2 * 1.5e-6**2))
        for y, x in ((-10e-6, 8e-6), (6e-6, -12e-6), (9e-6, 11e-6))
    )
    camera, near, k = (np.arange(80) - 40) * pixel, source - distance, np.pi / 500e-9
    paths = samples**2 / near + (camera[:, None] - samples) ** 2 / distance
    along = np.exp(1j * k * (paths - camera[:, None] ** 2 / source)) * 0.25e-6
    scale = source / (1j * 500e-9 * near * distance)
    return abs(1 - 0.7 * scale * along @ obstacle @ along.T) ** 2


@pytest.mark.parametrize(
    "shot, stated", [([1.6e-3], {"search": ["1.3 mm", "1.8 mm"]}), ([1.6e-3, 1.5e-3], None)]
)
def test_a_point_source_magnifies(shot, stated):
    problem = distpr.Holography(
        [point_source_image(each) for each in shot],
        distance=stated or [f"{each} m" for each in shot],
        source_distance="2 mm",
        **{"wavelength": "500 nm", "pixel": "4 um", "propagation": "fresnel", "padding": 2},
    )
    result = distpr.solve(problem, precision="single", iterations=50)
    assert result.arrays["planes/magnification"][0] == pytest.approx(5, rel=0.02)
    assert result.sample == pytest.approx(0.8e-6, rel=0.02)
    for y, x in ((-10, 8), (6, -12), (9, 11)):
        row, column = (40 + round(each / 0.8) for each in (y, x))
        assert abs(result.field[row, column]) == pytest.approx(0.33, abs=0.12)


def tilted(comm, fit):
    drift = np.array([0.02, -0.03]) / 1e-6
    images = [abs(propagated(WAVE, each, each * drift)) ** 2 for each in DISTANCES]
    result = distpr.solve(holography(images), fit=[fit], comm=comm.mpi)
    tilt = [result.arrays[f"fitted/tilt_{axis}"] for axis in "yx"]
    predicted = distpr.propagate(result, "40 um", comm=comm.mpi)
    return tilt, abs(abs(predicted) - abs(propagated(WAVE, 40e-6, 40e-6 * drift))).max()


@pytest.mark.filterwarnings("ignore:Over")
@pytest.mark.parametrize("ranks, fit", [(1, "shift"), (1, "tilt"), (2, "tilt")])
def test_a_fitted_tilt_predicts_a_plane_that_was_left_out(ranks, fit):
    tilt, miss = on_ranks(ranks, tilted, fit)[0]
    np.testing.assert_allclose(tilt, [0.02, -0.03], atol=1e-3)
    assert miss < 0.01


def refocused(comm, path):
    return distpr.propagate(WAVE, "-4um..6um:2.5um", output=path, comm=comm.mpi, **OPTICS)


@pytest.mark.parametrize("ranks", [1, 3])
def test_a_range_of_distances_gives_a_stack(ranks, tmp_path):
    stack, distances = on_ranks(ranks, refocused, tmp_path / "z.h5")[0], np.linspace(-4, 6, 5) / 1e6
    np.testing.assert_allclose(stack, [propagated(WAVE, each) for each in distances], atol=1e-12)
    with h5py.File(tmp_path / "z.h5") as file:
        np.testing.assert_array_equal(file["field"], stack)
        np.testing.assert_allclose(file["distance"], distances)
    for listed in (["-4 um", "1 um"], "-4um,1um"):
        np.testing.assert_allclose(distpr.propagate(WAVE, listed, **OPTICS), stack[[0, 2]])


def test_several_flat_frames_are_averaged():
    flats = 1 + 0.3 * np.random.default_rng(0).random((3, *WAVE.shape))
    field = distpr.solve(holography(IMAGES * flats.mean(axis=0), flat=flats)).field
    assert field_distance(field, WAVE) < 0.01


def test_an_offset_of_the_camera_is_noticed():
    stated, unstated = (
        distpr.solve(holography(IMAGES + 0.3, dark=dark), iterations=100) for dark in (0.3, None)
    )
    assert stated.verdict == "good"
    assert unstated.verdict == "fair" and "images.dark" in unstated.advice


@pytest.mark.parametrize(
    "keys, message",
    [
        ({"distance": {"search": ["5 um"]}}, "two ends"),
        ({"distance": {"search": ["-5 um", "5 um"]}}, "either side"),
        ({"distance": {"search": ["5 um", "9 um"]}, "images": IMAGES}, "how far apart"),
        ({"distance": "5 mm", "source_distance": "4 mm"}, "between the source and the camera"),
    ],
)
def test_bad_geometry_is_refused(keys, message):
    with pytest.raises(distpr.InputError, match=message):
        distpr.Holography(**{"images": IMAGES[1]} | OPTICS | keys)


@pytest.mark.slow
def test_a_measured_sphere_is_found(data):
    result = distpr.solve(distpr.load(data / "one-hologram/problem.toml"), precision="single")
    light = abs(result.field - np.median(result.field.real)) ** 2
    centre = np.argwhere(light > 0.2 * light.max()).mean(axis=0)
    assert abs(centre - [285, 257]).max() < 2 and result.verdict != "poor"
    assert 15.5e-6 < result.arrays["planes/distance"][0] < 18.5e-6


@pytest.mark.slow
def test_a_measured_beam_has_a_smooth_bump_of_uncertain_height(data):
    result = distpr.solve(distpr.load(data / "laser-beam/problem.toml"), precision="single")
    phase = result.phase[20:-20, 20:-20]
    assert np.hypot(*np.argwhere(phase == phase.max())[0] + 20 - np.array([78, 48])) < 4
    assert np.diff(phase, 2).std() < 0.05
    assert result.verdict == "fair" and "ill determined" in result.advice
