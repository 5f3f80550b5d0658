"""Whole solves of wavefronts: the paper's scene, physical optics, and awkward data."""

import json
from functools import cache

import numpy as np
import pytest
from launching import distpr_command, on_ranks, slow, succeeded
from microscope import COEFFICIENTS, assert_coefficients, microscope_images
from reference import available_backends, disc_case, field_distance, forward, grid, middle

import distpr
from distpr.optics.zernike import zernike
from distpr.parallel.communicator import Communicator

METHODS = [
    ("averaged", "fixed"),
    ("sequential", "fixed"),
    ("steepest", "fixed"),
    ("steepest", "adaptive"),
    ("lbfgs", "fixed"),
    ("lbfgs", "adaptive"),
]


@pytest.fixture(scope="module")
def paper(tmp_path_factory):
    import h5py

    problem = distpr.simulate("seven-segment", tmp_path_factory.mktemp("paper"))
    with h5py.File(problem.with_name("truth.h5")) as file:
        return problem, file["field"][()], file["phase"][()]


@pytest.mark.parametrize("outside", ["zero", slow("free")])
@pytest.mark.parametrize("method, weights", METHODS)
def test_every_method_recovers_the_seven_segments(paper, method, weights, outside):
    problem = distpr.load(paper[0], {"pupil.outside": outside})
    result = distpr.solve(problem, method=method, weights=weights, tolerance=5e-5)
    assert field_distance(result.field, paper[1]) < 1e-3
    assert result.verdict == "good"


def test_lbfgs_recovers_them_closely_from_a_random_start(paper):
    problem, field, phase = paper
    result = distpr.solve(distpr.load(problem), method="lbfgs", tolerance=1e-8, seed=1, truth=field)
    assert field_distance(result.field, field) < 1e-6
    assert result.truth_error == pytest.approx(field_distance(result.field, field), rel=1e-3)
    assert np.ptp((result.phase - phase)[field != 0]) < 1e-5


CASES = {
    "even": ((64, 64), {}),
    "odd": ((97, 130), {}),
    "whole grid": ((97, 130), {"outside": "free"}),
    "ranks without rows": ((6, 9), {}),
}


def ten_iterations(comm, case, start, backends):
    shape, keys = CASES[case]
    problem = disc_case(shape).problem(**keys)
    settings = {"start": start, "iterations": 10, "tolerance": 0, "comm": comm.mpi}
    return {
        (backend, method, weights): distpr.solve(
            problem, method=method, weights=weights, backend=backend, **settings
        ).field
        for backend in backends
        for method, weights in METHODS
    }


@cache
def ten_iterations_alone(case, start):
    return ten_iterations(Communicator(), case, start, ["pyfftw"])


@pytest.mark.parametrize("start", [slow("flat"), "random"])
@pytest.mark.parametrize("case", [slow("even"), "odd", slow("whole grid"), "ranks without rows"])
@pytest.mark.parametrize("ranks", [slow(2), 3, slow(4)])
def test_ranks_and_back_ends_agree_after_ten_iterations(ranks, case, start):
    alone = ten_iterations_alone(case, start)
    split = on_ranks(ranks, ten_iterations, case, start, available_backends())[0]
    for (backend, *method), field in split.items():
        expected = alone["pyfftw", *method]
        assert np.linalg.norm(field - expected) < 1e-9 * np.linalg.norm(expected), (backend, method)


def test_single_precision_solves():
    case = disc_case()
    result = distpr.solve(case.problem(), precision="single")
    assert result.field.dtype == np.complex64
    assert field_distance(result.field, case.field) < 1e-4


@pytest.mark.parametrize("scale", [1e-20, 1e20])
def test_the_units_of_the_data_do_not_matter(scale):
    case, settings = disc_case(), {"weights": "adaptive", "precision": "single", "iterations": 8}
    plain, scaled = (distpr.solve(case.problem(case.images * s), **settings) for s in (1, scale))
    assert np.allclose(scaled.field / scale**0.5, plain.field, atol=1e-4)


def test_bad_pixels_are_left_out_and_counted():
    case = disc_case()
    images, mask = case.images, np.zeros(case.aperture.shape)
    images[0, 24, 24] = images[1, 3, 4] = np.nan
    images[:, 20, 25], mask[20, 25] = 0, 1
    images[2, 9, 9] = 1e9
    result = distpr.solve(case.problem(images, mask=mask, saturation=1e8))
    assert field_distance(result.field, case.field) < 1e-4
    assert result.notes == [
        "Left out 2 pixels: NaN or infinite.",
        "Left out 3 pixels: marked in the mask.",
        "Left out 1 pixel: saturated.",
    ]


def test_calibration_frames_and_chosen_planes():
    case = disc_case()
    flat, dark, background = np.random.default_rng(0).uniform(0.5, 1.5, (3, *case.aperture.shape))
    raw = case.images * flat + dark + background
    raw[0] = 0
    keys = {"flat": flat, "dark": dark, "background": background, "planes": [1, -1]}
    result = distpr.solve(case.problem(np.sqrt(raw), quantity="amplitude", **keys))
    assert field_distance(result.field / abs(result.field).max(), case.field) < 1e-4


def test_pixels_beyond_small_images_float():
    case = disc_case()
    result = distpr.solve(case.problem(middle(case.images, (31, 36))), tolerance=1e-8)
    assert field_distance(result.field, case.field) < 1e-3


def test_a_free_amplitude_is_recovered():
    case = disc_case()
    support, case.aperture = case.aperture, case.aperture * np.linspace(0.2, 2, 48)
    problem = distpr.Wavefront(
        case.images, aperture=support, diversity=case.diversity, amplitude="free"
    )
    assert field_distance(distpr.solve(problem).field, case.field) < 1e-4


def test_the_error_is_that_of_the_returned_field():
    case = disc_case()
    result = distpr.solve(case.problem(), method="sequential:2")
    model, data = abs(forward(result.field * np.exp(1j * case.diversity))), np.sqrt(case.images)
    assert result.error == pytest.approx(np.linalg.norm(model - data) / np.linalg.norm(data))


def test_a_wrong_model_is_called_poor():
    case = disc_case()
    images, case.diversity = case.images, case.diversity * 0.4
    result = distpr.solve(case.problem(images))
    assert result.verdict == "poor"
    assert "check the optics" in result.advice


def test_neither_a_raw_flat_nor_a_high_background_excuses_a_wrong_model():
    case = disc_case()
    counts = np.random.default_rng(0).poisson(1e4 * case.images) + 0.0
    case.diversity = case.diversity * 0.6
    assert distpr.solve(case.problem(counts, gain=1, flat=np.full((48, 48), 2e4))).verdict == "poor"
    too_high = distpr.solve(case.problem(counts, read_noise=3, dark=3000, amplitude="free"))
    assert too_high.verdict == "poor" and "too high" in too_high.notes[0]


def test_too_few_pixels_are_no_good_fit():
    case = disc_case()
    result = distpr.solve(case.problem(middle(case.images, (9, 9))))
    assert result.verdict == "fair" and "many fields fit" in result.advice


def test_a_truth_in_other_units_is_brought_to_the_data():
    case = disc_case()
    assert distpr.solve(case.problem(1e4 * case.images), truth=case.field).truth_error < 1e-4


MICROSCOPE = {
    "wavelength": "500 nm",
    "pixel": "80 nm",
    "numerical_aperture": 1.3,
    "refractive_index": 1.5,
}


@pytest.mark.parametrize("size, pedestal", [(64, 0), (75, 0), (64, 30)])
def test_a_high_aperture_microscope_gives_its_zernikes(size, pedestal):
    images, defocus = microscope_images(size)
    result = distpr.solve(distpr.Wavefront(images + pedestal, defocus=defocus, **MICROSCOPE))
    assert_coefficients(result, 1e-3)
    assert result.verdict == "good"
    assert np.allclose(result.opd, result.phase * 500e-9 / (2 * np.pi), rtol=1e-12, atol=0)
    rms = np.sqrt(sum(amount**2 for j, amount in COEFFICIENTS.items() if j > 3))
    assert result.rms == pytest.approx(rms, rel=0.03)
    assert result.strehl == pytest.approx(np.exp(-(rms**2)), rel=0.02)


@pytest.mark.slow
def test_the_grid_can_be_wider_than_the_images():
    images, defocus = microscope_images(96)
    problem = distpr.Wavefront(middle(images, (70, 61)), defocus=defocus, grid=96, **MICROSCOPE)
    assert_coefficients(distpr.solve(problem), 0.01)


@pytest.mark.slow
def test_noise_and_background_are_estimated_from_the_images():
    images, defocus = microscope_images(128)
    generator = np.random.default_rng(0)
    counts = generator.poisson(images * 3000) + 100 + 4 * generator.standard_normal(images.shape)
    problems = (
        distpr.Wavefront(counts, defocus=defocus, background=100, **MICROSCOPE),
        distpr.Wavefront(
            counts, defocus=defocus, dark=100, background=0, read_noise=4, **MICROSCOPE
        ),
    )
    # The pupil's edge is a staircase here. Only a named method models that; auto takes a circle.
    for method, verdict in (("sequential:40@0.8,lbfgs", "good"), ("auto", "fair")):
        estimated, stated = (distpr.solve(each, method=method) for each in problems)
        assert estimated.noise_error == pytest.approx(stated.noise_error, rel=0.15)
        assert estimated.verdict == stated.verdict == verdict
    assert_coefficients(distpr.solve(distpr.Wavefront(counts, defocus=defocus, **MICROSCOPE)), 0.02)


@pytest.mark.slow
@pytest.mark.parametrize("sampling", [2.0, 2.37])
def test_an_aperture_file_spans_the_pupils_diameter(sampling):
    y, x = grid((32, 32), 16)
    aperture = (np.hypot(y, x) <= 1) & (abs(x) > 0.03)
    phase = sum(amount * zernike(j, y, x) for j, amount in COEFFICIENTS.items())
    dft = np.exp(-2j * np.pi * np.outer(np.arange(60) - 30, np.arange(32)) / (32 * sampling))
    fields = [aperture * np.exp(1j * (phase + 2 * np.pi * d * (x**2 + y**2))) for d in (-1, 0.2, 1)]
    problem = distpr.Wavefront(
        abs(dft @ np.array(fields) @ dft.T) ** 2,
        aperture=aperture,
        wavelength="1 um",
        pixel=f"{20 / sampling} um",
        f_number=20,
        defocus=["-1 waves", "0.2 waves", "1 waves"],
    )
    result = distpr.solve(problem)
    assert result.phase.shape == aperture.shape
    assert_coefficients(result, 0.01)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [slow(1), 2])
def test_the_measured_bead_matches_the_reference(data, ranks, tmp_path):
    folder, output = data / "bead-psf", tmp_path / "bead.h5"
    succeeded(
        distpr_command(ranks, "solve", folder / "problem.toml", "--method", "lbfgs", "-o", output)
    )
    reference = json.loads((folder / "reference.json").read_text())["zernike"]
    assert np.linalg.norm((distpr.read_result(output).zernike - reference)[4:]) < 0.05


@pytest.mark.slow
def test_the_measured_bead_needs_no_background(data):
    folder = data / "bead-psf"
    result = distpr.solve(distpr.load(folder / "problem.toml", {"images.background": None}))
    reference = json.loads((folder / "reference.json").read_text())["zernike"]
    assert abs(result.zernike - reference)[[5, 7, 10, 21]].max() < 0.05
