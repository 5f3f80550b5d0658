"""Tests of `distpr.detector.dead_lines`."""

import numpy as np
import pytest
from launching import on_ranks
from raw_frames import calibrated, spots


def with_gaps():
    random = np.random.default_rng(0)
    images = random.poisson(spots(random, planes=2))
    images[:, 30:33] = images[:, 40] = images[..., 25] = 0
    return images


def notes_on_gaps(comm):
    return calibrated(with_gaps(), comm).notes


@pytest.mark.parametrize("ranks", [1, 2])
def test_the_gaps_are_named(ranks):
    for (note,) in on_ranks(ranks, notes_on_gaps):
        assert "along row 30 to 32, 40 and column 25," in note


def test_either_mend_ends_the_note():
    images = with_gaps()
    assert not calibrated(images, markers=[0]).notes
    assert not calibrated(images, mask=~images.any(axis=0)).notes


@pytest.mark.parametrize("peak", [1, 10, 100, 1e4])
def test_scarce_photons_and_a_dark_border_are_no_gap(peak):
    random = np.random.default_rng(1)
    for _ in range(20):
        images = np.pad(random.poisson(spots(random, peak, planes=1)), [(0, 0), (3, 0), (0, 5)])
        assert "read 0" not in " ".join(calibrated(images).notes)
