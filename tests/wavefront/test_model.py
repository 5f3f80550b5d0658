"""Tests of `distpr.wavefront.model`."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from instrument_cases import SMALL, USUAL
from launching import distpr_command, on_ranks, slow, succeeded
from telescope import Telescope

import distpr
from distpr.optics.zernike import zernike

BAND = (0.94, 0.97, 1.0, 1.03, 1.06)
EVERYTHING = ["flux", "background", "shift", "defocus", "defocus_scale", "pixel", "blur"]
CASES = {
    "segments, twice the aberration": {"segmented": True, "rms": 0.72},
    "spiders, 1.5 pixels per lambda/D": {"sampling": 1.5, "rms": 0.72, "pixels": 40},
    "segments, 1.5 pixels": {"segmented": True, "sampling": 1.5, "rms": 0.72, "pixels": 40},
    "0.8 pixels": {"sampling": 0.8, "pixels": 30, "waves": (-3, 2, 3), "width": 64},
    "over a wave": {"rms": 2.0, "pixels": 64, "width": 64},
}


@pytest.mark.parametrize("case", CASES)
def test_a_telescope_is_solved_with_no_tuning(case):
    telescope = Telescope(band=BAND, defocus_scale=1.03, photons=2e7, **CASES[case])
    images = telescope.record()
    images[0, 5, 7], images[1, 20, 22:24], images[2, -1, -1] = 9e4, 6e5, 3e3
    images[1, 3, 3] = np.nan
    result = distpr.solve(telescope.problem(images), fit=[*USUAL, "defocus_scale"])
    found = result.arrays
    assert telescope.miss(result) < telescope.rms / 120 and result.verdict == "good"
    assert abs(result.chi_square - 1) < 0.1 and list(found["planes/rejected"]) == [1, 2, 1]
    assert found["fitted/defocus_scale"] == pytest.approx(1.03, abs=1e-3)
    np.testing.assert_allclose(found["planes/background"], telescope.background, atol=4)
    np.testing.assert_allclose(found["planes/shift"], telescope.shifts, atol=0.02)
    np.testing.assert_allclose(
        found["planes/flux"] / found["planes/flux"][0], telescope.flux, rtol=3e-3
    )


def test_the_pixel_scale_the_blur_and_each_defocus_are_found():
    extra = (0.05, -0.1, 0.05)
    telescope = Telescope(pixel_scale=1.04, blur=0.7, extra_waves=extra, photons=2e7)
    result = distpr.solve(telescope.problem(), fit=[*USUAL, "pixel", "blur", "defocus"])
    assert telescope.miss(result) < 0.004
    assert result.arrays["fitted/pixel_scale"] == pytest.approx(1.04, abs=1e-3)
    assert result.arrays["fitted/blur"] == pytest.approx(0.7 * 1.04, abs=0.04)
    np.testing.assert_allclose(result.arrays["planes/defocus"], extra, atol=3e-3)
    stated = distpr.solve(
        replace(telescope, pixel_scale=1, extra_waves=(0, 0, 0)).problem(blur="7 um")
    )
    assert telescope.miss(stated) < 0.004 and abs(stated.chi_square - 1) < 0.1


def test_point_samples_are_told_from_whole_pixels():
    fills = [distpr.solve(Telescope(parts=n).problem()).arrays["fitted/fill"] for n in (1, 7)]
    assert fills[0] < 0.25 and abs(fills[1] - 1) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("basis", [slow("pixels"), "zernike:15,pixels", "zernike:6,modes"])
def test_other_bases_find_what_the_zernikes_miss(basis):
    telescope = Telescope(band=BAND, photons=2e8)
    dimple = np.exp(-((telescope.y - 0.5) ** 2 + telescope.x**2) / 0.03)
    telescope.phase = telescope.phase + 0.8 * dimple
    modes = np.array([dimple, *(zernike(j, telescope.y, telescope.x) for j in range(5, 16))])
    assert distpr.solve(telescope.problem()).verdict != "good"
    assert telescope.miss(distpr.solve(telescope.problem(basis=basis, modes=modes))) < 0.025


def test_a_star_far_from_the_middle_is_found_in_each_frame():
    telescope = Telescope()
    frames = np.array(telescope.background)[:, None, None] + np.zeros((3, 260, 300))
    places = [(30, 220), (45, 200), (10, 235)]
    for frame, light, (y, x) in zip(frames, telescope.light(), places, strict=True):
        frame[y : y + 48, x : x + 48] = light
    result = distpr.solve(telescope.problem(telescope.record(light=frames), crop=[40, 40]))
    assert telescope.miss(result) < 0.01 and "Found the star" in " ".join(result.notes)
    shifts = result.arrays["planes/shift"] - np.add(places, telescope.shifts)
    assert np.ptp(shifts, axis=0).max() < 0.05


def test_uneven_stray_light_is_mapped():
    telescope = Telescope(pixels=128, width=64, photons=1e6)
    y, x = np.indices((128, 128))
    images = telescope.record(light=telescope.light() + 60 * np.exp(-(x**2 + (y - 90) ** 2) / 5e3))
    result = distpr.solve(telescope.problem(images))
    assert "uneven" in result.notes[0] and result.chi_square < 1.1 and telescope.miss(result) < 0.02
    assert "uneven" not in distpr.solve(telescope.problem(), iterations=0).notes[0]


@pytest.mark.slow
@pytest.mark.parametrize("scene", ["annular", "von-karman"])
@pytest.mark.parametrize("wrong", [1.15, 0.7, 1.3])
def test_li_and_zhous_wrong_defocus_is_solved(tmp_path, scene, wrong):
    path = distpr.simulate(scene, tmp_path, size=64)
    with h5py.File(tmp_path / "pupil.h5") as file:
        problem = distpr.load(path, {"optics.diversity": wrong * file["diversity"][()]})
    result = distpr.solve(problem, fit=["defocus_scale"], truth=tmp_path / "truth.h5")
    assert result.truth_error < 1e-3
    assert result.arrays["fitted/defocus_scale"] == pytest.approx(1 / wrong, rel=1e-3)


def fitted_on(comm, method):
    images = SMALL.record()
    images[1, 20, 3] = 5e4
    cases = [({}, {"fit": EVERYTHING}), ({"basis": "segments,pixels"}, {})]
    shared = {"method": method, "iterations": 30, "reproducible": True, "comm": comm.mpi}
    results = [
        distpr.solve(SMALL.problem(images, **keys), **shared, **settings)
        for keys, settings in cases
    ]
    return [(each.phase, each.arrays["modes/sigma"]) for each in results]


@pytest.mark.parametrize("ranks", [slow(2), 3])
@pytest.mark.parametrize("method", [slow("auto"), "gauss-newton:3,lbfgs:2"])
def test_any_number_of_ranks_gives_the_same(ranks, method):
    split, alone = (on_ranks(each, fitted_on, method)[-1] for each in (ranks, 1))
    for ours, one in zip(split, alone, strict=True):
        assert np.array_equal(ours[0], one[0])
        np.testing.assert_allclose(ours[1], one[1], rtol=1e-9)


def test_a_fit_resumes_with_its_outliers_and_serves_a_study(tmp_path):
    images = SMALL.record()
    images[1, 20, 3] = 5e4
    problem, options = SMALL.problem(images), {"reproducible": True, "resume": True}
    whole = distpr.solve(problem, reproducible=True)
    for _ in range(whole.iterations - 1):
        with pytest.raises(distpr.Interrupted):
            distpr.solve(problem, output=tmp_path / "r.h5", walltime=1e-3, **options)
    assert np.array_equal(
        distpr.solve(problem, output=tmp_path / "r.h5", **options).phase, whole.phase
    )
    plain = SMALL.problem(images, basis="pixels", band=None)
    study = distpr.trials(plain, 2, method=["sequential:5", "auto"], iterations=30)
    assert not study.trials["message"].any() and study.best.method == "auto"


@pytest.mark.parametrize(
    "keys, settings, message",
    [
        ({"basis": "zernike"}, {}, "zernike:37"),
        ({"basis": "segmnts"}, {}, "Did you mean 'segments'"),
        ({"basis": "modes"}, {}, "Add pupil.modes"),
        ({"basis": "segments", "segments": np.zeros((25, 25))}, {}, "0 labels"),
        ({"segments": np.ones((9, 9))}, {}, "must be 25 x 25"),
        ({"band_weights": [1, 2, 3]}, {}, "for each of optics.band"),
        ({"band": ["1 mm"]}, {}, "Check their units"),
        ({}, {"method": "hio"}, "Use auto"),
        ({}, {"fit": ["distance"]}, "cannot fit 'distance'"),
        ({"basis": "pixels", "band": None}, {"method": "gauss-newton"}, "zernike:37"),
    ],
)
def test_bad_input_is_refused(keys, settings, message):
    with pytest.raises(distpr.InputError, match=message):
        distpr.solve(SMALL.problem(**keys), **settings)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2])
def test_the_segmented_telescope(ranks, data, tmp_path):
    folder, output = data / "segmented-telescope", tmp_path / "result.h5"
    done = succeeded(distpr_command(ranks, "solve", folder / "problem.toml", "-o", output))
    result, inside = distpr.read_result(output), fits.getdata(folder / "aperture.fits.gz") > 0
    gap = (1e9 * result.opd - fits.getdata(folder / "true-opd-nm.fits.gz"))[inside]
    design = np.column_stack([np.ones(gap.size), *np.nonzero(inside)])
    assert np.std(gap - design @ np.linalg.lstsq(design, gap)[0]) < 1
    assert "defocus_scale 1.030" in done.stdout and abs(result.chi_square - 1) < 0.1


def likeness(field, image, defocus):
    """The correlation of a bead's image with a field's, at the best shift to a quarter pixel."""
    fy, fx = np.ix_(*((np.arange(n) - n // 2) / (256 * 0.13) for n in field.shape))
    along = np.sqrt(np.maximum(0.52**-2 - fy**2 - fx**2, 0))
    model = abs(np.fft.fft2(field * np.exp(2j * np.pi * defocus * along), image.shape)) ** 2
    a, b = (np.fft.fft2((each - each.mean()) / each.std()) for each in (model, image))
    return abs(np.fft.ifft2(np.fft.fftshift(a * b.conj()), (1024, 1024))).max() * 16 / image.size


@pytest.mark.slow
def test_the_even_and_the_odd_planes_of_the_bead_agree_and_predict_each_other(data):
    folder, halves = data / "bead-psf", [[*range(n, 25, 2)] for n in (0, 1)]
    changes = {"images.background": None, "pupil.basis": "zernike:37"}
    even, odd = (
        distpr.solve(distpr.load(folder / "problem.toml", changes | {"images.planes": planes}))
        for planes in halves
    )
    assert np.linalg.norm((even.zernike - odd.zernike)[4:22]) < 0.05
    images = tifffile.imread(folder / "stack.tif").astype(float)
    for planes, fitted, unseen in zip(halves, (even, odd), (odd, even), strict=True):
        own, other, flat = (
            np.mean([likeness(field, images[k], 0.3 * k - 3.9) for k in planes])
            for field in (fitted.field, unseen.field, abs(fitted.field))
        )
        assert own - other < (own - flat) / 10 and own > flat
