"""Tests of `distpr.holography.beam.verdict`."""

import numpy as np
import pytest
from beams import Beam
from launching import slow

import distpr

SCHELL = {(m, n): 3 ** (-(m + n) / 2) for m in range(6) for n in range(6)}


def solved(beam, **keys):
    return distpr.solve(beam.problem(beam.record()[0], **keys))


@pytest.mark.parametrize(
    "modes, grade",
    [
        ({(0, 0): 1, (0, 1): 0.6}, "poor"),
        slow(SCHELL, "poor"),
        slow({(0, 0): 1, (0, 1): 0.25}, "fair"),
    ],
)
def test_a_beam_of_several_modes_is_said_to_be_partially_coherent(modes, grade):
    beam = Beam(modes=modes, is_coherent=False)
    result = solved(beam)
    assert result.verdict == grade and "partially coherent" in result.advice
    assert result.arrays["beam/measured_m2"] == pytest.approx(beam.m2, rel=0.08)


@pytest.mark.slow
def test_a_vortex_cannot_be_told_from_a_mixture():
    result = solved(Beam(modes={(0, 1): 1, (1, 0): 1j}))
    assert result.verdict == "fair" and "vortex" in result.advice
    assert result.arrays["beam/m2"] == pytest.approx(2, rel=0.02)


@pytest.mark.slow
def test_frames_narrower_than_light_allows_are_poor():
    result = solved(Beam(), pixel="8 um")
    assert result.verdict == "poor" and "no light has less than 1" in result.advice
    assert result.arrays["beam/measured_m2"].max() < 1 <= result.arrays["beam/m2"].min()


@pytest.mark.slow
def test_a_collimated_beam_does_not_settle_its_waist():
    result = solved(Beam(distances=np.linspace(7.5e-3, 8.5e-3, 5)))
    assert result.verdict == "fair" and "changes too little" in result.advice
