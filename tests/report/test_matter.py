"""Tests of `distpr.report.matter`, of its figure, and of the exports of such a result."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits

import distpr
from distpr.contest.record import Tried, candidate_tables
from distpr.report.figure import result_figure
from distpr.report.summary import facts


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("grain")
    problem = distpr.load(distpr.simulate("xray", folder, size=128, noise="poisson"))
    distpr.solve(problem, method="paganin", output=folder / "result.h5")
    return folder / "result.h5"


def changed(stored, arrays):
    result = distpr.read_result(stored)
    return replace(result, arrays=result.arrays | {k: np.array(v) for k, v in arrays.items()})


def test_the_summary_gives_the_material_and_the_trust_in_its_phase(stored):
    entries = dict(facts(changed(stored, {"uncertainty": 0.123, "widest_feature": 6.4e-5})))
    assert entries["Material"] == "delta/beta 400, as stated, at 20 keV (0.06199 nm)"
    assert "+- 0.12 rad" in entries["Phase"] and "feature 64 um" in entries["Phase"]
    assert "no feature" in dict(facts(changed(stored, {"widest_feature": 0.0})))["Phase"]


@pytest.mark.parametrize("sigma, words", [(123.0, "fitted to +- 120"), (np.inf, "undetermined")])
def test_a_fitted_ratio_is_told_from_a_stated_one(stored, tmp_path, sigma, words):
    result = changed(stored, {"fitted/delta_beta": 380.0, "fitted/delta_beta_sigma": sigma})
    assert f"delta/beta 380, {words}," in dict(facts(result))["Material"]
    result.save(tmp_path / "fitted.h5")
    distpr.export(tmp_path / "fitted.h5", tmp_path / "a.fits")
    header = fits.getheader(tmp_path / "a.fits")
    assert (header["DELTBETA"], header.get("DELTBERR", np.inf)) == (380, sigma)


def test_the_figure_shows_the_whole_phase_as_it_is_stored(stored):
    result = distpr.read_result(stored)
    picture, profile = result_figure(result).axes[:2]
    (image,) = picture.images
    assert result.phase.min() < -2 * np.pi
    np.testing.assert_array_equal(image.get_array(), result.phase)
    assert image.get_clim() == (result.phase.min(), result.phase.max())
    row = picture.lines[0].get_ydata()[0]
    np.testing.assert_array_equal(profile.lines[0].get_ydata(), result.phase[row])


def test_every_export_carries_the_uncertainty(stored, tmp_path):
    result = distpr.read_result(stored)
    error, widest = (float(result.arrays[name]) for name in ("uncertainty", "widest_feature"))
    for suffix in ("fits", "csv", "html"):
        distpr.export(stored, tmp_path / f"a.{suffix}")
    phase, header = fits.getdata(tmp_path / "a.fits", 0, header=True)
    np.testing.assert_array_equal(phase, result.phase)
    assert (header["PHASEERR"], header["WIDEST"]) == pytest.approx((error, widest))
    with (tmp_path / "a.csv").open() as file:
        rows = {row["name"]: row for row in csv.DictReader(file) if row["table"] == "phase"}
    assert float(rows["uncertainty"]["value"]) == pytest.approx(error)
    assert float(rows["widest_feature"]["value"]) == pytest.approx(widest)
    assert f"± {error:.2g} rad RMS" in (tmp_path / "a.html").read_text(encoding="utf-8")


def test_the_rounds_of_a_stage_count_together(stored):
    stages = "starts", "ratios, round 0", "ratios, round 3"
    result = changed(stored, candidate_tables([Tried("a", 0, 0, each) for each in stages]))
    assert dict(facts(result))["Tried"] == "3 candidates: starts 1, ratios 2"
