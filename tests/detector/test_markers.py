"""Tests of `distpr.detector.markers`."""

import numpy as np
import pytest
from detector_files import light
from raw_frames import calibrated, left_out, spots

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
