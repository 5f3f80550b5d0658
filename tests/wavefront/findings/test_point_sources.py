"""Tests of `distpr.wavefront.findings.point_sources`."""

import re

import pytest

import distpr
from distpr.simulations.instruments import ABERRATION


def test_an_offset_of_the_focus_is_named_with_what_it_adds_to_spherical_aberration(tmp_path):
    path = distpr.simulate("bead", tmp_path, size=32, noise="poisson")
    result = distpr.solve(distpr.load(path, {"optics.defocus.start": "-0.8 um"}))
    (note,) = (each for each in result.notes if each.startswith("The focus"))
    offset, added = map(float, re.search(r"of (\S+) nm.* adds (\S+) rad", note).groups())
    assert offset == pytest.approx(400, abs=20)
    assert result.zernike[10] - added == pytest.approx(ABERRATION[11], abs=0.02)
