"""Tests of `distpr.wavefront.automatic.remainder`."""

import numpy as np

from distpr.wavefront.automatic.remainder import without_slips
from distpr.wavefront.geometry.grid import PupilGrid, carry_remainder

GRID = PupilGrid.of_annulus(48, 0.0)


def smooth(grid):
    return 5 * grid.x * grid.y[:, None] + 2 * grid.x**2


SLIPPED = 1j * (smooth(GRID) + 2 * np.pi * (np.hypot(GRID.y[:, None] - 0.3, GRID.x - 0.6) < 0.3))


def test_a_patch_that_lies_a_wave_too_high_is_brought_down():
    gap = without_slips(SLIPPED, GRID).imag - smooth(GRID)
    assert abs(gap[GRID.aperture > 0]).max() < 1e-9


def test_a_step_of_a_whole_wave_leaves_no_mark_when_it_is_resampled():
    coarse = PupilGrid.of_annulus(19, 0.0)
    gap = np.angle(np.exp(carry_remainder(SLIPPED, GRID, coarse) - 1j * smooth(coarse)))
    assert abs(gap[coarse.aperture == 1]).max() < 0.05
