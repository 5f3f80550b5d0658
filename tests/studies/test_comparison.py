"""Tests of `distpr.studies.comparison`."""

import pytest
from reference import field_distance

import distpr


@pytest.mark.slow
def test_a_study_averages_its_best_objects(tmp_path):
    path = distpr.simulate("crystal", tmp_path, size=24)
    output = tmp_path / "study.h5"
    study = distpr.trials(distpr.load(path), 3, truth=tmp_path / "truth.h5", output=output)
    assert study.best.truth_error < 0.05 and study.agreement["correlation"].min() > 0.99
    average = distpr.read_study(output).average
    assert average.trials >= 2 and average.resolution == 2 and average.prtf[:, 1].min() > 0.9
    assert field_distance(average.field, study.best.field) < 0.1
    distpr.draw(output, tmp_path / "study.png")
