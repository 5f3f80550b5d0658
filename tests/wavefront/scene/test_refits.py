"""Error bars of scenes that the model does not explain, and the contest that leads to them."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from launching import on_ranks
from optical_bench import Bench
from scipy.ndimage import gaussian_filter

import distpr
from distpr.wavefront.scene.model import SceneModel
from distpr.wavefront.scene.refits import REFIT, Attempt, in_any_direction, shared_covariance

BENCH = Bench(aperture=0.1, pixel=1.1, planes=(-90, 0, 90), samples=64)


def misstated():
    """A scene whose defocus is 15% larger than its problem says."""
    grains = gaussian_filter(np.random.default_rng(0).standard_normal((144, 144)), 1.3)
    thing = 2e4 * (1 + 0.2 * grains / grains.std())
    images = replace(BENCH, planes=(-103.5, 0, 103.5)).scene(thing, np.zeros((3, 2)))
    return BENCH.problem(images, source={"kind": "scene"}, basis="zernike:22")


def solve_misstated(comm=None, **settings):
    return distpr.solve(misstated(), reproducible=True, comm=comm and comm.mpi, **settings)


@pytest.fixture(scope="module")
def result():
    return solve_misstated()


def misses_in_error_bars(result):
    return BENCH.miss(result.zernike) / np.linalg.norm(result.arrays["zernike_sigma"][3:22])


def test_the_error_bars_allow_for_a_wrong_defocus_and_the_advice_names_it(result):
    assert BENCH.miss(result.zernike) > 0.05 and 0.4 < misses_in_error_bars(result) < 2.5
    assert result.verdict == "fair" and "Another defocus" in result.advice
    names, scores = (result.arrays[f"candidates/{each}"] for each in ("name", "score"))
    assert b"flat start" in names and names[scores.argmin()] == b"defocus fitted"
    assert scores.min() == pytest.approx(1, abs=0.25)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [3])
def test_starts_and_refits_resume_on_other_ranks_to_the_same_bits(result, ranks, tmp_path):
    output = tmp_path / "r.h5"
    with patch("distpr.runs.watchdog.Watchdog.is_overdue", return_value=False):
        for steps in (2, 4):  # First the two starts, and then two of the four refits.
            with pytest.raises(distpr.Interrupted, match=f"after {steps} steps"):
                solve_misstated(output=output, resume=True, walltime=1e-3)
    resumed = on_ranks(ranks, resume_misstated, output)[0]
    for name, values in result.arrays.items():
        np.testing.assert_array_equal(resumed.arrays[name], values, name)


def resume_misstated(comm, output):
    return solve_misstated(comm, output=output, resume=True)


@pytest.mark.slow
def test_a_run_whose_choices_hold_no_refits_gets_them_at_its_end():
    with patch.object(SceneModel, "choices", return_value={"has_higher_modes": False}):
        found = solve_misstated()
    assert set(found.arrays["candidates/stage"]) == {b"refit"}
    assert 0.4 < misses_in_error_bars(found) < 2.5


def test_only_the_shifts_that_patches_share_count_and_a_worse_fit_counts_less():
    values, chi_squares = np.zeros((2, 2)), np.full(2, 1e6)

    def variances(chi_square):
        shifts = [0.3, 0.5], [0.3, -0.5]
        refits = [Attempt("a", REFIT, n, chi_square, each) for n, each in enumerate(shifts)]
        return shared_covariance(refits, values, chi_squares).diagonal()

    assert variances(1e6) == pytest.approx([0.09, 0], abs=1e-6)
    assert variances(9e6) == pytest.approx([0.01, 0], abs=1e-6)


def test_no_mode_gets_less_than_an_even_share():
    widened = in_any_direction(np.diag([4.0, 0, 0]), np.array([True, True, False]))
    assert widened.diagonal() == pytest.approx([4, 2, 0])
