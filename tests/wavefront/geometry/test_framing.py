"""Tests of `distpr.wavefront.geometry.framing`."""

import numpy as np
import pytest
from point_sources import BENCH, PHOTONS

import distpr


def pair(share, gap):
    """A bead in the middle of 96 pixels, and a second one so many columns to its right."""
    light = np.zeros((len(BENCH.planes), 96, 96))
    light[:, 24:72, 24:72] = BENCH.light(48)
    return BENCH.problem(PHOTONS * (light + share * np.roll(light, gap, axis=2)))


def test_a_faint_companion_is_named_and_left_out():
    result = distpr.solve(pair(0.1, 34))
    (note,) = (each for each in result.notes if "second spot" in each)
    assert "10% as bright, lies at row 48, column 82. It was not fitted" in note
    assert BENCH.miss(result.zernike) < 0.05


@pytest.mark.slow
def test_a_companion_too_near_to_part_is_named():
    result = distpr.solve(pair(0.6, 14))
    assert "taken for one aberrated source" in " ".join(result.notes) and result.verdict == "poor"


def test_a_lone_bead_has_no_companion(plain):
    assert "second spot" not in " ".join(plain.notes)
