"""Tests of `distpr.diffraction.search.strategy`."""

import numpy as np
import pytest
from compact_objects import blurred, counted, likeness, noisy_problem, two_parts
from launching import on_ranks, slow
from patterns import forward

import distpr


def searched(comm, shape, **options):
    return distpr.solve(noisy_problem(shape, gain=1), reproducible=True, **options)


@pytest.mark.parametrize("ranks, shape", [(3, (32, 32)), slow(2, (70, 131)), slow(4, (33, 40))])
def test_the_search_finds_separate_parts_alike_on_any_ranks(ranks, shape):
    alone, split = searched(None, shape), on_ranks(ranks, searched, shape)[-1]
    assert likeness(alone.field, two_parts(shape)) > 0.93 and alone.verdict != "poor"
    assert "coherence/blur" not in alone.arrays
    assert np.array_equal(split.field, alone.field)
    assert (split.ffts, split.advice) == (alone.ffts, alone.advice)
    assert split.resolution == alone.resolution >= 2
    assert np.array_equal(split.arrays["candidates/score"], alone.arrays["candidates/score"])


@pytest.mark.slow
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


def solved_against_its_truth(comm, path):
    return distpr.solve(distpr.load(path), truth=path.with_name("truth.h5"), reproducible=True)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2])
def test_starts_that_a_loose_support_traps_are_freed(ranks, tmp_path):
    path = distpr.simulate("cells", tmp_path, size=64)
    alone = solved_against_its_truth(None, path)
    assert alone.truth_error < 0.01 and alone.verdict == "good"
    assert np.array_equal(on_ranks(ranks, solved_against_its_truth, path)[-1].field, alone.field)


def test_a_nonnegative_object_is_found_behind_a_beamstop_off_the_middle():
    truth = abs(two_parts((40, 40)))
    pattern = np.roll(counted(abs(forward(truth)) ** 2), (1, -2), (0, 1)).astype(float)
    pattern[19:24, 16:21] = np.nan
    result = distpr.solve(distpr.Diffraction(pattern))
    assert likeness(result.field, truth) > 0.93 and result.verdict != "poor"


def test_a_pattern_of_no_compact_object_is_poor():
    speckle = np.random.default_rng(0).exponential(size=(16, 16))
    assert distpr.solve(distpr.Diffraction(speckle, centre=[8, 8])).verdict == "poor"


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ring", "particle"])
def test_the_measured_objects(name, data):
    result = distpr.solve(distpr.load(data / name / "problem.toml"))
    assert likeness(result.field, np.load(data / name / "reference.npy")) >= 0.93
    assert result.verdict != "poor"
