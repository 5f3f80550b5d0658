"""Tests of `distpr.report.figure`."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

from distpr.report.figure import _draw_phase


def phase_panel(result, phase):
    axes = Figure().subplots()
    _draw_phase(axes, replace(result, arrays={"phase": phase}))
    return axes.images[0]


def test_a_speck_in_a_clear_beam_sets_the_colour_scale(plain):
    phase = np.random.default_rng(0).uniform(-0.01, 0.01, (400, 400))
    phase[100:110, 200:210] = 2
    image = phase_panel(plain, phase)
    assert image.norm.vmax == pytest.approx(2, rel=0.01) and image.colorbar.extend == "neither"


@pytest.mark.parametrize("outlier, arrow", [(9, "max"), (-9, "min")])
def test_an_arrow_marks_values_beyond_the_colour_bar(plain, outlier, arrow):
    phase = np.random.default_rng(0).uniform(-1, 1, (400, 400))
    phase[3, 4] = outlier
    assert phase_panel(plain, phase).colorbar.extend == arrow
