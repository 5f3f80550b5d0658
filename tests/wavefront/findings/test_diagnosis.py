"""Tests of `distpr.wavefront.findings.diagnosis`."""

import re

import pytest
from launching import slow
from point_sources import BENCH, PHOTONS

import distpr


@pytest.mark.slow
@pytest.mark.parametrize(
    "wrong, advice",
    [
        ({"pixel": "0.156 um"}, 'optics.pixel = "130 nm"'),
        slow({"numerical_aperture": 0.7}, "optics.numerical_aperture = 0.8"),
        ({"defocus": {"start": "-0.75 um", "step": "250 nm"}}, 'a step of "(49[5-9]|50[0-5]) nm'),
    ],
)
def test_a_wrong_key_is_named_with_the_value_that_fits(wrong, advice):
    result = distpr.solve(BENCH.problem(PHOTONS * BENCH.light(48), **wrong))
    assert result.verdict == "poor" and re.search(advice, result.advice)
