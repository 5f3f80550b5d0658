"""Tests of `distpr.holography.depths`."""

import re

import numpy as np
import pytest
from waves import holography, propagated

import distpr

DISTANCE = 200e-6


def particles(absorbed, *places):
    y, x = np.mgrid[:96, :96]
    return 1 - absorbed * sum(np.hypot(y - row, x - column) < 2 for row, column in places)


@pytest.mark.parametrize("absorbed", [0.0, 0.15])
def test_a_faint_particle_at_another_depth_is_noted(absorbed):
    wave = propagated(particles(0.9, (30, 30), (60, 40), (40, 70)), DISTANCE / 2)
    light = abs(propagated(wave * particles(absorbed, (66, 64)), DISTANCE / 2)) ** 2
    image = np.random.default_rng(0).poisson(2500 * light)
    result = distpr.solve(holography(image, [DISTANCE]), precision="single")
    depths = re.findall(r"into focus (\S+) um behind", " ".join(result.notes))
    assert [float(each) for each in depths] == pytest.approx([100] if absorbed else [], abs=12)
