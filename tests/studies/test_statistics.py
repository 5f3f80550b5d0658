"""Tests of `distpr.studies.statistics`."""

import numpy as np
import pytest
from scipy.stats import binomtest

from distpr.studies.statistics import iterations_for_half, wilson_interval


def test_the_table_follows_from_the_trials(alone):
    trials, table = alone[0].trials, alone[0].table
    for row, method in enumerate(table["method"]):
        ffts = trials["ffts"][(trials["method"] == method) & trials["success"]]
        assert table["successes"][row] == ffts.size
        if ffts.size:
            assert [table[f"ffts_{each}"][row] for each in ("mean", "low", "high")] == [
                ffts.mean(),
                ffts.min(),
                ffts.max(),
            ]
            assert table["ffts_relative"][row] == ffts.mean() / table["ffts_mean"][0]


@pytest.mark.parametrize("successes, starts", [(0, 10), (7, 30), (30, 30), (1, 1)])
def test_the_interval_is_wilsons(successes, starts):
    expected = binomtest(successes, starts).proportion_ci(method="wilson")
    assert wilson_interval(successes, starts) == pytest.approx(expected, abs=1e-7)


def test_half_of_all_starts_must_succeed():
    iterations = np.array([50, 10, 999, 30, 5])
    assert iterations_for_half(iterations, np.array([1, 1, 0, 1, 0], bool)) == 50
    assert np.isnan(iterations_for_half(iterations, np.array([1, 1, 0, 0, 0], bool)))
