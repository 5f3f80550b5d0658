"""Tests of `distpr.detector.clipping`."""

import numpy as np
import pytest
from raw_frames import calibrated, left_out, spots

from distpr.detector.clipping import highest_levels


@pytest.mark.parametrize(
    "size, levels", [(0, 1), (50, 1000), (9000, 5), (9000, 300), (9000, 10**9)]
)
def test_the_highest_levels_are_those_of_a_full_sort(size, levels):
    values = np.random.default_rng(size).integers(levels, size=size) * 0.5
    expected = np.unique(values, return_counts=True)
    np.testing.assert_array_equal(highest_levels(values, 11), [each[-11:] for each in expected])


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
