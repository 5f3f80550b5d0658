"""Tests of `distpr.wavefront.findings.verdict`."""

from dataclasses import replace

import numpy as np
from point_sources import BENCH, PHOTONS

import distpr


def test_one_focused_image_cannot_tell_the_twin():
    bench = replace(BENCH, planes=(0,), modes={6: 0.5, 11: 0.3})
    assert distpr.solve(bench.problem(10 * PHOTONS * bench.light(48))).verdict == "poor"


def test_noise_alone_is_poor():
    assert distpr.solve(BENCH.problem(np.zeros((7, 32, 32)))).verdict == "poor"
