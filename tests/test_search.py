"""The search of `auto` for a pattern's object, its verdict, and the studies that rank objects."""

import numpy as np
import pytest
from launching import on_ranks, slow
from scipy.ndimage import fourier_gaussian
from test_diffraction import backward, forward

import distpr
from distpr.diffraction.search.ranking import cost, tightest_fit
from distpr.diffraction.search.reduction import SmallPattern, object_widths, reduced
from distpr.diffraction.search.resampling import interpolated_slice, interpolators
from distpr.diffraction.vortices import count_vortices
from distpr.parallel.communicator import Communicator
from distpr.parallel.slabs import Slabs


def two_parts(shape=(32, 32)):
    """A strained triangle beside a fainter disc."""
    y, x = (np.indices(shape).T - np.array(shape) // 2).T
    triangle = (y >= -5) & (x >= -5) & (y + 1.3 * x <= -2)
    disc = np.hypot(y - 3, x - 3.4) < 2.4
    return triangle * np.exp(0.03j * (y * y + x * y)) + 0.6 * disc


def blurred(intensity, sigmas):
    return np.fft.ifftn(fourier_gaussian(np.fft.fftn(intensity), sigmas)).real


def counted(intensity, photons=1e7):
    return np.random.default_rng(0).poisson(abs(intensity) * photons / intensity.sum())


def likeness(found, truth):
    """Of the moduli, at the best whole shift and twin."""
    a, b = (np.fft.fftn(abs(each) - abs(each).mean()) for each in (found, truth))
    peak = max(np.fft.ifftn(each * b.conj()).real.max() for each in (a, a.conj()))
    return peak * a.size / np.linalg.norm(a) / np.linalg.norm(b)


def noisy_problem(shape=(32, 32), **keys):
    return distpr.Diffraction(counted(abs(forward(two_parts(shape))) ** 2), **keys)


def searched(comm, shape, **options):
    return distpr.solve(noisy_problem(shape, gain=1), reproducible=True, **options)


@pytest.mark.parametrize("ranks, shape", [(3, (32, 32)), slow(2, (70, 131)), slow(4, (33, 40))])
def test_the_search_finds_separate_parts_alike_on_any_ranks(ranks, shape):
    alone, split = searched(None, shape), on_ranks(ranks, searched, shape)[-1]
    assert likeness(alone.field, two_parts(shape)) > 0.93 and alone.verdict != "poor"
    assert "coherence/blur" not in alone.arrays
    assert np.array_equal(split.field, alone.field)
    assert (split.ffts, split.advice) == (alone.ffts, alone.advice)


def test_a_resumed_search_keeps_its_blur_and_its_verdict(tmp_path):
    problem = distpr.Diffraction(counted(blurred(abs(forward(two_parts())) ** 2, [0.5, 0.3])))
    whole, resumed = (
        distpr.solve(problem, reproducible=True),
        {"resume": True, "reproducible": True},
    )
    np.testing.assert_allclose(whole.arrays["coherence/blur"], [0.5, 0.3], atol=0.08)
    assert likeness(whole.field, two_parts()) > 0.93
    for _ in range(3):
        with pytest.raises(distpr.Interrupted):
            distpr.solve(problem, output=tmp_path / "r.h5", walltime=1e-3, **resumed)
    again = distpr.solve(problem, output=tmp_path / "r.h5", **resumed)
    assert np.array_equal(again.field, whole.field) and again.advice == whole.advice


def partially_coherent(comm, constraint, shape):
    truth = np.zeros(shape, complex)
    box = tuple(slice(n // 3, 2 * n // 3) for n in shape)
    truth[box] = np.random.default_rng(0).uniform(0.5, 1, truth[box].shape)
    sigmas = [0.6, 0.4, 0.5][: len(shape)]
    pattern = blurred(abs(forward(truth)) ** 2, sigmas)
    problem = distpr.Diffraction(
        pattern, support=truth != 0, constraint=constraint, coherence="partial"
    )
    result = distpr.solve(problem, method="er:150", start=truth)
    model = blurred(abs(forward(result.field)) ** 2, result.arrays["coherence/blur"])
    error = np.linalg.norm(abs(model) ** 0.5 - abs(pattern) ** 0.5) / pattern.sum() ** 0.5
    return result.arrays["coherence/blur"], sigmas, result.error, error


@pytest.mark.parametrize(
    "ranks, constraint, shape", [(1, "complex", (21, 26)), (3, "real", (11, 12, 14))]
)
def test_a_named_method_refines_the_blur_with_the_object(ranks, constraint, shape):
    found, sigmas, error, by_formula = on_ranks(ranks, partially_coherent, constraint, shape)[0]
    np.testing.assert_allclose(found, sigmas, atol=0.05)
    assert error < 0.02 and error == pytest.approx(by_formula, rel=1e-3)


def test_a_nonnegative_object_is_found_behind_a_beamstop_off_the_middle():
    truth = abs(two_parts((40, 40)))
    pattern = np.roll(counted(abs(forward(truth)) ** 2), (1, -2), (0, 1)).astype(float)
    pattern[19:24, 16:21] = np.nan
    result = distpr.solve(distpr.Diffraction(pattern))
    assert likeness(result.field, truth) > 0.93 and result.verdict != "poor"


def test_a_pattern_of_no_compact_object_is_poor():
    speckle = np.random.default_rng(0).exponential(size=(16, 16))
    assert distpr.solve(distpr.Diffraction(speckle, centre=[8, 8])).verdict == "poor"


def test_neither_a_loose_support_nor_a_speck_wins():
    areas = np.array([2000, 655, 419, 335, 268, 214, 100, 4])
    errors = np.array([0.08, 0.1, 0.135, 0.156, 0.168, 0.323, 0.6, 0.95])
    assert areas[tightest_fit(errors, areas, 2)] == 268
    costs = [
        cost(error, area, 2 * area, 9000, 2) for error, area in zip(errors, areas, strict=True)
    ]
    assert areas[np.argmin(costs)] == 268
    with_a_faint_part = np.array([0.01, 0.012, 0.1, 0.12, 0.125, 0.4])
    assert tightest_fit(with_a_faint_part, np.array([3000, 2000, 1000, 400, 50, 30]), 2) == 1


def test_a_binned_and_cropped_copy_holds_the_same_object():
    y, x = np.indices((150, 201)) - np.array([75, 100])[:, None, None]
    truth = np.exp(-((y / 4) ** 2) - (x / 6) ** 2) * (1 + 0.1j * y + 0.05 * x)
    spectrum = np.fft.ifftshift(forward(truth))
    whole = SmallPattern(abs(spectrum).astype(np.float32) ** 2, (1, 1), truth.shape)
    small = reduced(whole, object_widths(whole), 32**2)
    assert small.intensity.size <= 32**2 and min(small.bins) > 1
    y, x = (
        b * np.fft.fftfreq(n, 1 / n).astype(int)
        for b, n in zip(small.bins, small.shape, strict=True)
    )
    kept = spectrum[np.ix_(y, x)]
    assert abs(small.amplitudes - abs(kept)).max() < 0.01 * abs(kept).max()
    matrices, field = interpolators(small, truth.shape, (1, 1)), backward(np.fft.fftshift(kept))
    carried = [interpolated_slice(field, matrices, row) for row in range(150)]
    assert abs(carried - truth).max() < 0.01


def vortices_in(comm, charge):
    y, x = np.indices((23, 25)) - 11.4
    field = (np.hypot(y, x) < 10) * np.exp(0.05j * x * y + 1j * charge * np.arctan2(y - 3, x))
    rows = Slabs(comm or Communicator(), 23)
    return count_vortices(field[rows.mine], rows, 23)


@pytest.mark.parametrize("ranks", [1, 3])
def test_vortices_are_counted_but_not_a_steep_phase(ranks):
    assert [on_ranks(ranks, vortices_in, charge)[0] for charge in (0, 1)] == [0, 1]


def test_supports_that_fill_the_grid_are_no_successes():
    study = distpr.trials(noisy_problem(shrinkwrap={"threshold": 1e-4}), 3, method="hio:40,er:5")
    assert study.trials["error"].max() < 0.01 and study.best.verdict == "poor"
    assert not study.trials["success"].any() and study.average is None


def test_a_study_groups_its_objects_and_ranks_by_more_than_the_error(tmp_path):
    recipes = ["auto", "hio:60,er:20"]
    study = distpr.trials(noisy_problem(), 2, method=recipes, output=tmp_path / "s.h5")
    trials = study.trials
    assert study.agreement["trial"][0] == trials["cost"].argmin()
    assert likeness(study.best.field, two_parts()) > 0.93 and study.best.verdict != "poor"
    assert list(trials["success"]) == [True, False] * 2 and study.average.trials == 2
    assert np.array_equal(study.groups["trials"], np.bincount(trials["group"]))
    assert likeness(study.pictures[0], study.best.field) > 0.999
    distpr.draw(tmp_path / "s.h5", tmp_path / "s.png")


def bred_objects(comm):
    options = {"method": "hio:40,er:10", "generations": 2, "reproducible": True}
    return distpr.trials(noisy_problem(), 4, **options)


@pytest.mark.parametrize("ranks", [2])
def test_objects_are_bred_alike_on_any_ranks(ranks):
    alone, split = bred_objects(None), on_ranks(ranks, bred_objects)[0]
    first, second = alone.trials["cost"].reshape(2, 4)
    assert np.median(second) < np.median(first)
    assert np.array_equal(split.trials["cost"], alone.trials["cost"])
    assert np.array_equal(split.best.field, alone.best.field)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ring", "particle"])
def test_the_measured_objects(name, data):
    result = distpr.solve(distpr.load(data / name / "problem.toml"))
    assert likeness(result.field, np.load(data / name / "reference.npy")) >= 0.93
    assert result.verdict != "poor"
