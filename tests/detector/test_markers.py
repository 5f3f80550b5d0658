"""Tests of `distpr.detector.markers`."""

import numpy as np
import pytest
from detector_files import light
from raw_frames import calibrated, left_out, speckles, spots

from distpr.schema.images import ImageKeys

GAPS = {"rows": np.s_[:, 40:43], "column": np.s_[..., 9], "beamstop": np.s_[:, 28:37, 28:37]}


@pytest.mark.parametrize("marker", [2**32 - 1, 2**31 - 1, 65535, 1e9, -1, -2, -9999, -32768])
@pytest.mark.parametrize("gap", GAPS)
@pytest.mark.parametrize("planes", [1, 5])
def test_markers_are_left_out(marker, gap, planes):
    random = np.random.default_rng(planes)
    images = random.poisson(spots(random, planes=planes)).astype(float)
    images[GAPS[gap]] = marker
    assert np.array_equal(np.isnan(light(ImageKeys(images=images))), images == marker)
    assert f"read {marker:.10g}" in calibrated(images).notes[0]
    assert not np.isnan(light(ImageKeys(images=images, markers=[]))).any()


def test_several_markers_at_once_with_clipping_beneath():
    random = np.random.default_rng(0)
    images = np.minimum(random.poisson(spots(random)), 9000.0)
    images[:, 5], images[:, 50, 3], images[:, :, 60], images[3, 7, 7] = -1, -2, 65535, 2**32 - 2
    assert np.array_equal(left_out(images), (images < 0) | (images >= 9000))


@pytest.mark.parametrize("seed", range(8))
def test_light_and_noise_are_left_alone(seed):
    random = np.random.default_rng(seed)
    clean = spots(random, peak=10 ** random.uniform(2, 6), planes=random.integers(1, 9))
    counts = random.poisson(clean + 1.5)
    for images in (
        clean,
        spots(random, aberration=0),
        spots(random, aberration=0).astype(np.float32),
        np.round(clean * 65535 / clean.max()),
        counts,
        counts - 1,
        counts - 2,
        np.round(counts + random.normal(0, 5, counts.shape)),
    ):
        assert not left_out(images).any()


def crossing(random, width):
    bad = np.zeros((64, 64), bool)
    bad[20 : 20 + width] = bad[:, 41 : 41 + width] = True
    return bad


LAYOUTS = {
    "thin lines that cross": lambda random: crossing(random, 1),
    "gaps that cross": lambda random: crossing(random, 2),
    "gaps and dead pixels": lambda random: crossing(random, 3) | (random.random((64, 64)) < 0.01),
    "the arm of a beamstop": lambda random: abs(np.subtract(*np.indices((64, 64))) - 9) < 2,
}


@pytest.mark.parametrize("peak", [30, 1e4, 1e7])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_gaps_of_any_shape_are_left_out_in_light_and_in_darkness(layout, peak):
    random = np.random.default_rng(0)
    counts, bad = random.poisson(speckles(random, peak)), LAYOUTS[layout](random)
    counts[:, bad], counts[0, 50, 7] = -1, -2
    assert np.array_equal(left_out(counts), counts < 0)


def test_many_dead_pixels_amid_light_are_left_out():
    random = np.random.default_rng(0)
    counts = random.poisson(spots(random, peak=3e3, planes=1))
    counts[random.random(counts.shape) < 0.04] = -1
    assert np.array_equal(left_out(counts), counts < 0)


def test_gaps_are_found_amid_noise_that_reaches_below_them():
    random = np.random.default_rng(0)
    images = random.normal(speckles(random), 5)
    images[:, crossing(random, 2)] = -1
    assert np.array_equal(left_out(images), images == -1)


@pytest.mark.parametrize("seed", range(10))
def test_the_noise_of_dark_subtracted_frames_stays(seed):
    random = np.random.default_rng(seed)
    light = spots(random, peak=10 ** random.uniform(1, 5), planes=random.integers(1, 5))
    bands, dark = random.normal(0, 0.2, (64, 1)), random.poisson(3, (4, 64, 64)).mean(axis=0)
    for images in (
        np.round(random.poisson(light) + random.normal(bands, 0.5, light.shape)),
        random.poisson(light + 3) - dark,
        random.poisson(light + 3) - 3,
    ):
        assert (images < 0).any() and not left_out(images).any()
