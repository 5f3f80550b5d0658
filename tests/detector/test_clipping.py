"""Tests of `distpr.detector.clipping`."""

import numpy as np
import pytest
from raw_frames import calibrated, left_out, spots


@pytest.mark.parametrize("seed", range(6))
def test_clipping_is_found_at_any_level(seed):
    random = np.random.default_rng(seed)
    counts = random.poisson(spots(random, peak=random.uniform(1e4, 1e5))) + 100
    level = np.sort(counts, None)[-random.integers(20, 200)]
    clipped, dark = np.minimum(counts, level), random.normal(100, level / 1000, counts.shape[1:])
    for images in (clipped, clipped - 100, (clipped - 97.3) * 0.46):
        assert np.array_equal(left_out(images), counts >= level)
    found = left_out(clipped - dark)
    assert found[counts >= level].all() and not found[counts < 0.98 * level].any()


def test_clipping_is_found_beneath_a_hot_pixel():
    images = np.minimum(spots(np.random.default_rng(0)), 5000)
    images[:, 3, 4] = 30000
    assert calibrated(images).estimates == {"saturation": 5000}
