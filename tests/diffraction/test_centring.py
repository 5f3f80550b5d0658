"""Tests of `distpr.diffraction.centring`."""

import numpy as np
import pytest
from patterns import Sample, solved
from reference import field_distance

import distpr


def reading(sample, stored, **keys):
    problem = distpr.Diffraction(
        stored, support=sample.support, constraint=sample.constraint, **keys
    )
    return solved(sample, "hio", problem=problem)


@pytest.mark.parametrize("shape", [(21, 26), (9, 12, 11)])
@pytest.mark.parametrize("constraint", ["complex", "real"])
def test_a_pattern_is_found_in_the_corner_or_within_a_wider_frame(shape, constraint):
    sample = Sample(shape, constraint)
    pattern = sample.modulus**2
    expected = reading(sample, pattern).field
    cornered = reading(sample, np.fft.ifftshift(pattern))
    assert field_distance(cornered.field, expected) < 1e-10 and "corner" in cornered.notes[0]
    framed = reading(
        sample,
        np.pad(pattern, [(9, 2)] * len(shape), "wrap") * 1.0,
        crop=list(shape),
        centre=[9 + n // 2 for n in shape],
    )
    assert field_distance(framed.field, expected) < 1e-10
    found = reading(sample, np.pad(pattern, [(9, 2)] * len(shape)), crop=list(shape))
    assert str([9 + n // 2 for n in shape]) in found.notes[0]


def test_a_real_objects_centre_is_found_behind_an_uneven_beamstop():
    sample = Sample((41, 45), "nonnegative")
    stored = np.pad(sample.modulus**2, [(3, 0), (0, 1)])
    stored[21:24, 21:26] = np.nan
    assert "centre at [23, 22]" in " ".join(reading(sample, stored, crop=[41, 45]).notes)


def test_the_far_edge_of_an_off_centre_frame_is_not_wrapped_around():
    sample = Sample((21, 26))
    stored = np.roll(sample.modulus**2, (3, -4), (0, 1))
    spoilt = stored.copy()
    spoilt[:3], spoilt[:, -4:] = 7, 9
    first, second = (reading(sample, each, centre=[13, 9]) for each in (stored, spoilt))
    assert np.array_equal(first.field, second.field)
    assert f"Left {21 * 26 - 18 * 22} pixels free" in first.notes[0]


def test_a_hot_pixel_does_not_move_the_centre():
    sample = Sample((9, 12, 11))
    stored = np.pad(sample.modulus**2, [(2, 1), (3, 12), (4, 12)])
    clean = reading(sample, stored.copy(), crop=list(sample.shape))
    stored[:, 24, 25] = stored.max() * np.linspace(1.5, 2, len(stored))
    spoilt = reading(sample, stored, crop=list(sample.shape))
    assert np.array_equal(spoilt.field, clean.field)
    assert "hot pixel, such as (24, 25)" in " ".join(spoilt.notes)


def test_a_pixel_in_a_chink_of_the_mask_is_not_called_hot():
    sample = Sample((21, 26))
    stored, mask = sample.modulus**2, np.zeros(sample.shape, bool)
    mask[9:12, 12:15], mask[10, 13] = True, False
    assert "hot" not in " ".join(reading(sample, stored, mask=mask).notes)
