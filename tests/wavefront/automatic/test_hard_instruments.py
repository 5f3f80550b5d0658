"""Instruments of the benchmarks' simulator, each with a fault that can pass for something else."""

import importlib

import pytest
from launching import ROOT

import distpr

pytestmark = pytest.mark.slow


@pytest.fixture
def solved(monkeypatch):
    """Returns the result of a seed's instrument, and its RMS error."""
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    simulator = importlib.import_module("simulator")

    def solve(seed):
        case = simulator.instrument(seed)
        result = distpr.solve(distpr.Wavefront(case.images, **case.keys))
        radius = result.arrays["pupil_radius"].item()
        return result, simulator.miss_of_map(case, result.phase, radius)

    return solve


def test_ripple_does_not_hide_a_drift(solved):
    result, miss = solved(7055)
    assert miss < 0.05 and result.chi_square < 1.2


def test_the_halo_of_a_step_is_no_dirt(solved):
    result, miss = solved(7041)
    assert miss < 3 * result.arrays["uncertainty"] < 0.2
    assert "dirty" not in " ".join(result.notes)


def test_a_phase_that_winds_about_the_obscuration_is_found(solved):
    result, miss = solved(7073)
    assert miss < 0.05 and result.verdict == "good"


def test_a_speck_hides_only_its_own_pixels(solved):
    result, miss = solved(9)
    assert miss < min(0.2, 3 * result.arrays["uncertainty"])


def test_blotches_count_in_the_error_bars(solved):
    result, miss = solved(8014)
    assert b"blotches taken off" in result.arrays["candidates/name"]
    assert 0.5 < miss / result.arrays["uncertainty"] < 2


def test_a_wavefront_that_only_fits_dirt_is_poor(solved):
    result, _ = solved(7070)
    assert result.verdict == "poor" and "may be dirt" in result.advice
