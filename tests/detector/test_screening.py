"""Tests of `distpr.detector.screening`."""

import numpy as np
import pytest
from launching import on_ranks, slow
from raw_frames import calibrated, left_out, spots

import distpr
from distpr.parallel.communicator import Communicator


def screened(comm):
    random = np.random.default_rng(0)
    images = np.minimum(spots(random, size=50), 4000) - random.normal(0, 4, (50, 50))
    images[:, 44] = -9999
    found = calibrated(
        images, comm, mask=(random.random((50, 50)) < 0.6) * random.integers(1, 4, 50)
    )
    return found.estimates, found.notes


@pytest.mark.parametrize("ranks", [slow(2), 3, slow(4)])
def test_every_split_finds_the_same(ranks):
    estimates, notes = screened(Communicator())
    assert 3950 < estimates["saturation"] < 3995 and len(notes) == 4
    assert on_ranks(ranks, screened) == [(estimates, notes)] * ranks


def test_a_mask_s_sense_and_bits():
    images, flags = spots(np.random.default_rng(0)), np.zeros((64, 64), np.int32)
    flags[3], flags[5], flags[7] = 1, 4, -(2**31)
    assert np.array_equal(left_out(images, mask=flags)[0], flags != 0)
    assert np.array_equal(
        left_out(images, mask=flags, mask_bits=0x80000001)[0], flags % 4 + (flags < 0)
    )
    assert "images.mask_bits" in calibrated(images, mask=flags).notes[0]
    with pytest.raises(distpr.InputError, match="rejects 95% of the pixels, and may be inverted"):
        calibrated(images, mask=flags == 0)
    assert np.array_equal(left_out(images, mask=flags == 0, mask_marks="good")[0], flags != 0)
    assert not calibrated(images, mask=flags == 0, mask_marks="bad").notes
