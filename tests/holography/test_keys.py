"""Tests of `distpr.holography.keys`."""

import numpy as np
from reference import field_distance
from waves import IMAGES, WAVE, holography

import distpr


def test_several_flat_frames_are_averaged():
    flats = 1 + 0.3 * np.random.default_rng(0).random((3, *WAVE.shape))
    field = distpr.solve(holography(IMAGES * flats.mean(axis=0), flat=flats)).field
    assert field_distance(field, WAVE) < 0.01
