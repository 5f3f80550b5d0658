"""Tests of `distpr.report.summary`."""

import numpy as np
from point_sources import BENCH, PHOTONS

import distpr
from distpr.report.summary import facts


def test_a_plane_that_fits_far_worse_is_named_by_its_place_in_the_stack():
    light = PHOTONS * BENCH.light(32)
    light[5] *= 1 + 0.5 * np.sin(np.arange(32))
    result = distpr.solve(BENCH.problem(light, planes="2..6"))
    assert dict(facts(result))["Chi-square"].endswith("worst in the stack's plane 5")


def test_no_plane_of_an_even_fit_is_named(plain):
    assert "worst" not in dict(facts(plain))["Chi-square"]
