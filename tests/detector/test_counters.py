"""Tests of `distpr.detector.counters`."""

import tomllib

import numpy as np
import pytest
from raw_frames import calibrated, fringes, left_out, speckles, spots

import distpr
from distpr.detector.detector import Detector
from distpr.schema.images import ImageKeys

LIGHT = {"star": spots, "pattern": speckles, "hologram": fringes}


def pco(frame):
    """The frame's number, the date and the time, in pairs of decimal digits coded in binary."""
    digits = f"{frame + 1:08}" + "20240517" + f"0931{frame:02}{47113 * frame % 10**6:06}"
    return [int(digits[at : at + 2], 16) for at in range(0, 28, 2)]


STAMPS = {
    "pco": pco,
    "pco, aligned to the highest bit": lambda frame: [4 * each for each in pco(frame)],
    "words of 16 bits": lambda frame: [0, 0, 0, 40961 + frame, 65535, 7919 * frame % 65536, 51000],
    "one number": lambda frame: [10**8 + frame],
}


@pytest.mark.parametrize("flip", [(), (1,), (2,), (1, 2)])
@pytest.mark.parametrize("stamp", STAMPS)
@pytest.mark.parametrize("kind", LIGHT)
def test_counters_are_left_out_in_any_corner(kind, stamp, flip):
    random = np.random.default_rng(len(stamp))
    images = random.poisson(LIGHT[kind](random)) + 1000.0
    numbers, held = [STAMPS[stamp](n) for n in range(len(images))], np.zeros(images.shape, bool)
    held[:, 0, : len(numbers[0])] = True
    images[held] = np.ravel(numbers)
    images, held = np.flip(images, flip), np.flip(held, flip)
    assert np.array_equal(left_out(images), held)
    found = calibrated(images)
    assert len(found.notes) == 1 and "frame counter" in found.notes[0] and not found.estimates
    assert not left_out(images, markers=[], saturation=1e9).any()


def test_a_window_loses_only_the_counters_within_it():
    images = np.random.default_rng(0).poisson(1000, (1, 20, 40))
    images[0, -1, :14] = pco(0)
    for width, lost in ((20, range(4)), (10, [])):
        values = Detector(ImageKeys(images=images), (20, width)).intensity(0, range(15, 20))
        assert np.argwhere(np.isnan(values)).tolist() == [[4, x] for x in lost]


@pytest.mark.parametrize("seed", range(10))
def test_light_at_the_edge_is_left_alone(seed):
    random = np.random.default_rng(seed)
    star, pattern = spots(random), speckles(random, peak=10 ** random.uniform(1, 7))
    dim_row = fringes(random)
    dim_row[:, 0] /= 2
    for light in (star[:, 32:, 32:], pattern, np.fft.ifftshift(pattern), dim_row):
        assert not calibrated(light).notes
        assert not calibrated(7 * random.poisson(light)).notes


def test_counters_are_not_taken_for_a_pattern_s_centre():
    random = np.random.default_rng(1)
    pattern = random.poisson(speckles(random, peak=1e4))[0]
    stamped = pattern.copy()
    stamped[:1, :6] = [3e6, 2e6, 5e6, 1e6, 4e6, 2e6]
    plain, result = (distpr.solve(distpr.Diffraction(p), method="er:1") for p in (pattern, stamped))
    assert "row 0, columns 0 to 5" in " ".join(result.notes)
    assert tomllib.loads(result.settings)["images"] == tomllib.loads(plain.settings)["images"]
