"""Diffraction patterns as they are stored, shrinkwrap, alignment, and the measured crystal."""

import h5py
import numpy as np
import pytest
from launching import distpr_command, on_ranks, succeeded
from reference import field_distance, solver_for
from scipy.ndimage import convolve, gaussian_filter
from test_diffraction import Sample, backward, forward, solved

import distpr
from distpr.runs.solver import distance


def reading(sample, stored, **keys):
    problem = distpr.Diffraction(
        stored, support=sample.support, constraint=sample.constraint, **keys
    )
    return solved(sample, "hio", problem=problem)


@pytest.mark.parametrize("shape", [(21, 26), (9, 12, 11)])
@pytest.mark.parametrize("constraint", ["complex", "real"])
def test_a_pattern_is_found_in_the_corner_or_within_a_wider_frame(shape, constraint):
    sample = Sample(shape, constraint)
    pattern = sample.modulus**2
    expected = reading(sample, pattern).field
    cornered = reading(sample, np.fft.ifftshift(pattern))
    assert field_distance(cornered.field, expected) < 1e-10 and "corner" in cornered.notes[0]
    framed = reading(
        sample,
        np.pad(pattern, [(9, 2)] * len(shape), "wrap") * 1.0,
        crop=list(shape),
        centre=[9 + n // 2 for n in shape],
    )
    assert field_distance(framed.field, expected) < 1e-10
    found = reading(sample, np.pad(pattern, [(9, 2)] * len(shape)), crop=list(shape))
    assert str([9 + n // 2 for n in shape]) in found.notes[0]


def test_a_real_objects_centre_is_found_behind_an_uneven_beamstop():
    sample = Sample((41, 45), "nonnegative")
    stored = np.pad(sample.modulus**2, [(3, 0), (0, 1)])
    stored[21:24, 21:26] = np.nan
    assert "centre at [23, 22]" in " ".join(reading(sample, stored, crop=[41, 45]).notes)


def test_the_far_edge_of_an_off_centre_frame_is_not_wrapped_around():
    sample = Sample((21, 26))
    stored = np.roll(sample.modulus**2, (3, -4), (0, 1))
    spoilt = stored.copy()
    spoilt[:3], spoilt[:, -4:] = 7, 9
    first, second = (reading(sample, each, centre=[13, 9]) for each in (stored, spoilt))
    assert np.array_equal(first.field, second.field)
    assert f"Left {21 * 26 - 18 * 22} pixels free" in first.notes[0]


def test_a_hot_pixel_does_not_move_the_centre():
    sample = Sample((9, 12, 11))
    stored = np.pad(sample.modulus**2, [(2, 1), (3, 12), (4, 12)])
    clean = reading(sample, stored.copy(), crop=list(sample.shape))
    stored[:, 24, 25] = stored.max() * np.linspace(1.5, 2, len(stored))
    spoilt = reading(sample, stored, crop=list(sample.shape))
    assert np.array_equal(spoilt.field, clean.field)
    assert "hot pixel, such as (24, 25)" in " ".join(spoilt.notes)


@pytest.mark.parametrize("method", ["hio", "lbfgs"])
def test_a_real_objects_error_is_that_against_the_measured_pattern(method):
    sample, rng = Sample((21, 26), "nonnegative"), np.random.default_rng(0)
    data, mask = (
        sample.modulus * rng.uniform(0.8, 1.2, sample.shape),
        rng.random(sample.shape) < 0.1,
    )
    problem = distpr.Diffraction(
        data**2, mask=mask, support=sample.support, constraint="nonnegative", centre=[10, 13]
    )
    result = solved(sample, method, problem=problem)
    residual, norm = (
        np.linalg.norm(each[~mask]) for each in (abs(forward(result.field)) - data, data)
    )
    assert result.error == pytest.approx(residual / norm, rel=1e-6)


@pytest.mark.parametrize("method", ["steepest", "ncg", "lbfgs", "lbfgs-wolfe", "newton"])
def test_a_descent_keeps_an_object_nonnegative(method):
    sample, rng = Sample((21, 26), "nonnegative"), np.random.default_rng(1)
    truth = sample.support * np.maximum(rng.normal(0.3, 1, sample.shape), 0)
    sample.modulus = abs(forward(truth))
    sample.start = truth + 0.2 * sample.support * rng.normal(size=sample.shape)
    result = solved(sample, method, 300, tolerance=1e-6)
    assert result.field.real.min() >= 0 and field_distance(result.field, truth) < 1e-3


def test_hio_does_not_stay_with_a_negative_object():
    (y, x), rng = np.indices((48, 48)) - 24, np.random.default_rng(0)
    truth = (np.hypot(y, 1.3 * x) < 8) * rng.uniform(0.5, 1, y.shape)
    intensity = abs(forward(truth)) ** 2
    counts = rng.poisson(1e5 * intensity / intensity.sum())
    problem = distpr.Diffraction(counts, support=truth > 0, constraint="nonnegative")
    history = distpr.solve(problem, method="hio:600").history
    assert np.sum(history > 0.9) < 6 and np.median(history) < 0.3


@pytest.mark.parametrize("factor, taps", [(2, [0.5, 1, 0.5]), (3, [1, 1, 1])])
def test_binning_adds_up_the_pixels_about_each_frequency(factor, taps):
    stored = np.random.default_rng(0).random((5, 13 * factor, 11 * factor))
    centre = [n // 2 for n in stored.shape]
    problem = distpr.Diffraction(stored, bin=factor, centre=centre)
    seen = distpr.solve(problem, method="er:1").arrays["preview/data"][0]
    summed = convolve(stored[2], np.outer(taps, taps), mode="constant", cval=np.nan)
    y, x = (c + factor * (np.arange(n) - n // 2) for c, n in zip(centre[1:], (13, 11), strict=True))
    np.testing.assert_allclose(seen, summed[np.ix_(y, x)], rtol=1e-5)


def test_too_little_oversampling_is_warned_of_with_its_ratio():
    sample = Sample((20, 20))
    support = np.pad(np.ones((16, 16)), 2)
    result = solved(sample, "er", problem=sample.problem(support=support, mask=None))
    assert "ratio is only 1.56" in result.notes[-1] and result.verdict == "poor"


def test_the_first_support_and_shrinkwrap_follow_their_formulas():
    sample = Sample((41, 48))
    rule = {"every": 1, "sigma": 2, "final_sigma": 2, "threshold": 0.3}
    solver = solver_for(
        sample.problem(support=None, mask=None, shrinkwrap=rule), start=sample.start
    )
    autocorrelation = abs(backward(sample.modulus**2))
    assert np.array_equal(solver.model.support, autocorrelation >= 0.04 * autocorrelation.max())
    sample.mask[:] = False
    blurred = gaussian_filter(abs(sample.on_modulus(sample.start)), 2, mode="wrap", truncate=8)
    shrinkwrap, x = solver.task.refinement, solver.begin().state.x
    shrinkwrap.refine(x, 1)
    assert np.array_equal(solver.model.support, blurred >= 0.3 * blurred.max())
    shrinkwrap.refine(x * np.nan, 1)
    assert solver.model.support.any()


@pytest.mark.parametrize("method", ["hio", "so4d", "dykstra"])
def test_a_run_under_shrinkwrap_resumes_to_the_same_bits(tmp_path, method):
    problem = Sample((9, 12, 11)).problem(support=None, shrinkwrap={"every": 3})
    settings = {"method": method, "iterations": 9, "reproducible": True, "tolerance": 0}
    whole = distpr.solve(problem, **settings)
    for _ in range(8):
        with pytest.raises(distpr.Interrupted):
            distpr.solve(problem, output=tmp_path / "r.h5", resume=True, walltime=1e-3, **settings)
    resumed = distpr.solve(problem, output=tmp_path / "r.h5", resume=True, **settings)
    assert np.array_equal(resumed.field, whole.field)


def disguised_distances(comm, shape, constraint):
    sample = Sample(shape, constraint)
    grid = np.meshgrid(*((np.arange(n) - n // 2) / n for n in shape), indexing="ij")
    smooth = np.exp(-50 * sum(each**2 for each in grid))
    truth = smooth * (
        1
        + 5 * grid[0]
        + (8j if constraint == "complex" else 8) * grid[-1] ** 2
        + 9 * grid[0] * grid[1]
    )
    sample.modulus = abs(forward(truth))
    moved = backward(forward(truth) * np.exp(2j * np.pi * (2.3 * grid[0] - 1.6 * grid[-1])))
    twin = backward(forward(moved).conj())
    guises = [-moved.real, twin.real]
    if constraint == "complex":
        guises = [moved * np.exp(1j), twin * np.exp(2j + 3j * grid[0] - 5j * grid[-1])]
    model = solver_for(sample.problem(centre=[n // 2 for n in shape]), comm).model
    return [
        distance(model, model.read_field(stack(each)), model.read_field(stack(truth)))
        for each in guises
    ]


def stack(array):
    return distpr.Diffraction(abs(array), settings={"start": array}).settings.start


@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize("shape, constraint", [((33, 40), "complex"), ((27, 31, 29), "real")])
def test_alignment_undoes_phase_shift_ramp_and_twin(ranks, shape, constraint):
    assert max(on_ranks(ranks, disguised_distances, shape, constraint)[0]) < 1e-3


def test_cxi_is_read_with_its_mask_and_written(tmp_path):
    sample = Sample((9, 12, 11))
    bits = np.zeros((12, 11), np.uint32)
    bits[2, 3], bits[4, 4] = 0x4, 0x1000
    with h5py.File(tmp_path / "scan.cxi", "w") as file:
        detector = file.create_group("entry_1/instrument_1/detector_1")
        detector["data"], detector["mask"] = sample.modulus**2 + 1e9 * (bits == 4), bits
        file["entry_1/data_1/data"] = h5py.SoftLink(f"{detector.name}/data")
    np.save(tmp_path / "support.npy", sample.support)
    arguments = "--kind", "diffraction", "--support", "support.npy", "--iterations", 30
    done = distpr_command(2, "solve", "scan.cxi", *arguments, "-o", "out.cxi", cwd=tmp_path)
    assert "Left 9 pixels free" in succeeded(done).stdout and (tmp_path / "out.png").exists()
    with h5py.File(tmp_path / "out.cxi") as file:
        image = file["entry_1/image_1"]
        assert np.array_equal(image["data"], distpr.read_result(tmp_path / "out.cxi").field)
        assert np.array_equal(image["mask"][()] == 0x10000, sample.support)


@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize("scene, size", [("tiles", 37), ("crystal", 18)])
def test_a_scenes_pattern_is_its_truths(tmp_path, scene, size, ranks):
    succeeded(distpr_command(ranks, "simulate", scene, "--size", size, "-o", tmp_path))
    with h5py.File(tmp_path / "images.h5") as images, h5py.File(tmp_path / "truth.h5") as truth:
        np.testing.assert_allclose(images["images"], abs(forward(truth["field"])) ** 2, atol=1e-9)


def test_a_study_averages_its_best_objects(tmp_path):
    path = distpr.simulate("crystal", tmp_path, size=24)
    output = tmp_path / "study.h5"
    study = distpr.trials(distpr.load(path), 3, truth=tmp_path / "truth.h5", output=output)
    assert study.best.truth_error < 0.05 and study.agreement["correlation"].min() > 0.99
    average = distpr.read_study(output).average
    assert average.trials >= 2 and average.resolution == 2 and average.prtf[:, 1].min() > 0.9
    assert field_distance(average.field, study.best.field) < 0.1
    distpr.draw(output, tmp_path / "study.png")


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2])
def test_the_measured_crystal(ranks, data, tmp_path):
    problem, output = data / "bragg-crystal/problem.toml", tmp_path / "study.h5"
    succeeded(distpr_command(ranks, "trials", problem, "--starts", 2, "-o", output))
    study = distpr.read_study(output)
    assert study.best.error <= 0.16 and study.agreement["correlation"][1] >= 0.95
    assert study.best.arrays["support"].mean() < 0.01
