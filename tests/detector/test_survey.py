"""Tests of `distpr.detector.survey`."""

import numpy as np
import pytest
from raw_frames import spots

from distpr.detector.detector import Detector
from distpr.detector.survey import estimate_noise
from distpr.schema.images import ImageKeys


@pytest.mark.parametrize("share", [0.01, 0.05, 0.1])
def test_the_noise_is_measured_among_scattered_bad_pixels(share):
    random = np.random.default_rng(0)
    clean = spots(random, peak=2e4, planes=9)
    images = 2 * random.poisson(clean / 2) + random.normal(0, 5, clean.shape)
    mask = random.random(clean.shape) < share
    noise = estimate_noise(Detector(ImageKeys(images=images + 1e4 * mask, mask=mask), (64, 64)))
    assert noise.dark_sigma == pytest.approx(5, rel=0.2)
    assert noise.quantum == pytest.approx(2, rel=0.3)
