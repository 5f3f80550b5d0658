"""Tests of `distpr.studies.grouping`."""

import numpy as np
import pytest
from compact_objects import likeness, noisy_problem, two_parts

import distpr


def test_supports_that_fill_the_grid_are_no_successes():
    study = distpr.trials(noisy_problem(shrinkwrap={"threshold": 1e-4}), 3, method="hio:40,er:5")
    assert study.trials["error"].max() < 0.01 and study.best.verdict == "poor"
    assert not study.trials["success"].any() and study.average is None


@pytest.mark.slow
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
