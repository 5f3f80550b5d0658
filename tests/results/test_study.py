"""Tests of `distpr.results.study`."""

from launching import FIXTURES

import distpr


def test_a_study_of_format_version_1_opens(tmp_path):
    study = distpr.read_study(FIXTURES / "study-v1.h5")
    assert list(study.trials["method"]) == ["lbfgs"] * 3 and study.table["successes"] == [3]
    assert study.best.error == study.trials["error"].min()
    distpr.draw(FIXTURES / "study-v1.h5", tmp_path / "figure.png")
    assert (tmp_path / "figure.png").stat().st_size > 10_000
