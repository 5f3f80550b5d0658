"""Tests of `distpr.detector.plateau`."""

from functools import partial

import numpy as np
import pytest
from launching import on_ranks
from raw_frames import calibrated, fringes, left_out, speckles, spots
from scipy.ndimage import gaussian_filter

from distpr.parallel.communicator import Communicator

CLIPPED = {
    "star": (spots, 40),
    "pattern": (partial(speckles, phases=[0, 0.5]), 15),
    "hologram": (fringes, 400),
}
"""Light, and how many of its pixels are clipped."""


def exposure(kind, seed):
    """The clipped counts, the flat field, and a mask of the pixels that were clipped."""
    random, (draw, pixels) = np.random.default_rng(seed), CLIPPED[kind]
    light = draw(random)
    flat = random.normal(1, 0.03, light.shape[1:])
    counts = random.poisson(light * flat)
    level = np.sort(counts, None)[-pixels]
    return np.minimum(counts, level), flat, counts >= level


@pytest.mark.parametrize("kind", CLIPPED)
def test_clipping_is_found_before_a_flat_that_is_given(kind):
    counts, flat, clipped = exposure(kind, 0)
    assert np.array_equal(left_out(counts, flat=flat), clipped)


@pytest.mark.parametrize("rounding", [np.asarray, np.round])
@pytest.mark.parametrize("kind", CLIPPED)
def test_clipping_is_mostly_found_after_a_flat(kind, rounding):
    hits = 0
    for seed in range(10):
        counts, flat, clipped = exposure(kind, seed)
        images = rounding(counts / flat)
        found = left_out(images)
        hits += found[clipped].mean() > 0.95
        assert not found[counts < 0.7 * counts.max()].any()
    assert hits >= 8


def screened(comm):
    counts, flat, _ = exposure("star", 1)
    found = calibrated(np.pad(counts / flat, ((0, 0), (0, 100), (90, 0))), comm, markers=[])
    return found.estimates, found.notes


@pytest.mark.parametrize("ranks", [2])
def test_every_split_finds_the_same_plateau(ranks):
    estimates, notes = screened(Communicator())
    assert "plateau" in notes[0] and "images.saturation" in notes[0]
    assert on_ranks(ranks, screened) == [(estimates, notes)] * ranks


@pytest.mark.parametrize("seed", range(8))
def test_light_that_is_level_by_nature_is_left_alone(seed):
    random, radius = np.random.default_rng(seed), np.hypot(*np.indices((64, 64)) - 32)
    donut = 1e4 * gaussian_filter(1.0 * (abs(radius - 15) < 7), random.uniform(0.5, 3))
    airy = 100 * np.fft.fftshift(abs(np.fft.fft2(radius < random.uniform(4, 13))) ** 2)
    flat, holograms = random.normal(1, 0.03, radius.shape), fringes(random)
    stars = spots(random), spots(random, aberration=0)
    for light in (donut, airy * (radius > 5), speckles(random), holograms, *stars):
        for images in (light, random.poisson(light * flat) / flat, random.poisson(light) / flat):
            assert "plateau" not in str(calibrated(images).notes)
    coarse = np.round(holograms / 50)  # Eight bits without noise: the planes often read the same.
    assert "plateau" not in str(calibrated(coarse).notes + calibrated(coarse.repeat(3, 0)).notes)
