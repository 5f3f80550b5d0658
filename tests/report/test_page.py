"""Tests of `distpr.report.page`."""

import csv
from dataclasses import replace
from html.parser import HTMLParser

import h5py
import numpy as np
import pytest
from astropy.io import fits
from launching import FIXTURES, distpr_command, slow, succeeded

import distpr
from distpr.contest.record import Tried, candidate_tables
from distpr.report.summary import summarize

HOSTILE = "<script>alert(1)</script>$\\frac$"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.text = [], [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2])
def test_a_result_as_a_page_as_maps_and_as_a_table(fitted, tmp_path, ranks):
    outputs = [word for name in ("a.html", "a.fits", "a.csv") for word in ("-o", tmp_path / name)]
    succeeded(distpr_command(ranks, "report", fitted, *outputs))
    result, page = distpr.read_result(fitted), Page(tmp_path / "a.html")
    assert len(page.sources) == 5 and all(
        each.startswith("data:image/png") for each in page.sources
    )
    for expected in (
        "The fit is good",
        "astigmatism oblique",
        " ± ",
        "chi-square",
        "read_noise = 5",
    ):
        assert expected in page.text
    with fits.open(tmp_path / "a.fits") as maps:
        assert (maps[0].header["BUNIT"], maps["PHASE"].header["BUNIT"]) == ("nm", "rad")
        np.testing.assert_allclose(maps[0].data, 1e9 * result.opd)
    with (tmp_path / "a.csv").open() as file:
        row = next(each for each in csv.DictReader(file) if each["item"] == "Z6")
    assert float(row["value"]) == pytest.approx(result.zernike[5] * 1000 / (2 * np.pi))
    assert 0 < float(row["sigma"]) < 1 and row["unit"] == "nm"
    again = distpr_command(ranks, "report", fitted, *outputs)
    assert again.returncode == 2 and again.stderr.count("already exists") == 1


@pytest.mark.slow
@pytest.mark.parametrize("scene", [slow("annular"), "bar-chart", slow("tiles"), "crystal"])
def test_a_study_of_any_kind_is_reported_and_its_text_stays_text(tmp_path, scene):
    problem, output = distpr.load(distpr.simulate(scene, tmp_path, size=24)), tmp_path / "s.h5"
    distpr.trials(problem, 2, method=f"@{HOSTILE}=lbfgs", iterations=5, output=output)
    with h5py.File(output, "r+") as file:
        file["best"].attrs["notes"] = file["best"].attrs["settings"] = HOSTILE
    for name in ("a.html", "a.csv", "a.fits"):
        distpr.export(output, tmp_path / name)
    page = Page(tmp_path / "a.html")
    assert "script" not in page.tags and page.text.count(HOSTILE) >= 4
    assert (tmp_path / "a.csv").read_text().count("\n'@<script>") == 2
    assert fits.getdata(tmp_path / "a.fits", "AMPLITUDE").shape == distpr.read_result(output).shape


@pytest.mark.slow
@pytest.mark.parametrize("name", ["result-v1.h5", "study-v1.h5"])
def test_stored_files_of_every_version_are_reported(tmp_path, name):
    distpr.export(FIXTURES / name, tmp_path / "a.html")
    assert "Zernike modes" in Page(tmp_path / "a.html").text


def test_the_modes_lead_the_planes_are_folded_and_candidates_are_listed(plain, tmp_path):
    rows = [Tried("modes", 1.25, 0.0, "search"), Tried("<pixels>", 2.5, np.nan, "search")]
    result = replace(plain, arrays=plain.arrays | candidate_tables(rows), resolution=3.5)
    result.save(tmp_path / "r.h5")
    for name in ("a.html", "a.csv", "a.fits"):
        distpr.export(tmp_path / "r.h5", tmp_path / name)
    html = (tmp_path / "a.html").read_text()
    assert html.index("Zernike modes") < html.index("<img") < html.index("<dl>")
    folded = html.partition("<summary>4 more planes</summary>")[2].partition("</details>")[0]
    assert folded.count("<img") == 4 and html.count("residual of plane") == 7
    assert "<td>&lt;pixels&gt;</td><td>search</td><td>2.5</td><td></td>" in html
    assert "2 candidates: search 2" in summarize(result) and "3.5 pixels" in summarize(result)
    lines = (tmp_path / "a.csv").read_text().splitlines()
    assert {"candidates,search: modes,score,1.25,,", "pattern,,resolution,3.5,,pixels"} < set(lines)
    with fits.open(tmp_path / "a.fits") as maps:
        assert list(maps["CANDIDATES"].data["score"]) == [1.25, 2.5]
        assert maps[0].header["RESOLUTN"] == 3.5
