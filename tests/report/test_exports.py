"""Tests of `distpr.report.exports`."""

import csv

import numpy as np
import pytest

import distpr


def test_an_unknown_form_is_refused(fitted, tmp_path):
    with pytest.raises(distpr.InputError, match=r"\.html, \.fits or \.csv"):
        distpr.export(fitted, tmp_path / "a.docx")


def test_a_table_in_other_orders_and_units(fitted, tmp_path):
    zernike = distpr.read_result(fitted).zernike

    def table(**style):
        distpr.export(fitted, tmp_path / "a.csv", overwrite=True, **style)
        with (tmp_path / "a.csv").open() as file:
            rows = [each for each in csv.DictReader(file) if each["table"] == "zernike"]
        return {each["item"]: (each["name"], float(each["value"])) for each in rows}

    ansi, fringe = table(order="ansi", unit="waves"), table(order="fringe", unit="rad")
    assert ansi["Z3"] == ("astigmatism oblique", pytest.approx(zernike[4] / (2 * np.pi)))
    assert [ansi[f"Z{j}"][0] for j in (4, 7, 12)] == ["defocus", "coma y", "spherical"]
    assert fringe["Z5"] == ("astigmatism vertical", pytest.approx(zernike[5] * np.sqrt(6)))
    assert [fringe[f"Z{j}"][0] for j in (7, 9, 16)] == [
        "coma x",
        "spherical",
        "secondary spherical",
    ]
    with pytest.raises(distpr.InputError, match="Did you mean 'fringe'"):
        table(order="fring")
