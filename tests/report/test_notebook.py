"""Tests of `distpr.report.notebook`."""

from dataclasses import replace

from reference import disc_case

import distpr


def test_a_result_shows_its_verdict_its_figure_and_its_modes(fitted):
    result = distpr.read_result(fitted)
    html = result._repr_html_()
    assert f"The fit is {result.verdict}" in html and "spherical" in html
    assert html.count("data:image/png") == 1
    assert "<img" not in replace(result, rows=range(3))._repr_html_()


def test_a_study_shows_its_table_and_its_figure():
    study = distpr.trials(disc_case((16, 16)).problem(), 2, method=["<b>=lbfgs", "sequential"])
    html = study._repr_html_()
    assert "<td>&lt;b&gt;</td>" in html and html.count("data:image/png") == 1
    assert [len(study.histories[row]) for row in range(4)] == list(study.trials["iterations"])
