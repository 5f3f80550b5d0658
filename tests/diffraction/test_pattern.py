"""Tests of `distpr.diffraction.pattern`."""

import numpy as np
import pytest
from patterns import Sample, solved
from scipy.ndimage import convolve

import distpr


@pytest.mark.parametrize("factor, taps", [(2, [0.5, 1, 0.5]), (3, [1, 1, 1])])
def test_binning_adds_up_the_pixels_about_each_frequency(factor, taps):
    stored = np.random.default_rng(0).random((5, 13 * factor, 11 * factor))
    centre = [n // 2 for n in stored.shape]
    problem = distpr.Diffraction(stored, bin=factor, centre=centre)
    seen = distpr.solve(problem, method="er:1").arrays["preview/data"][0]
    summed = convolve(stored[2], np.outer(taps, taps), mode="constant", cval=np.nan)
    y, x = (c + factor * (np.arange(n) - n // 2) for c, n in zip(centre[1:], (13, 11), strict=True))
    np.testing.assert_allclose(seen, summed[np.ix_(y, x)], rtol=1e-5)


def test_too_little_oversampling_is_warned_of_with_its_ratio():
    sample = Sample((20, 20))
    support = np.pad(np.ones((16, 16)), 2)
    result = solved(sample, "er", problem=sample.problem(support=support, mask=None))
    assert "ratio is only 1.56" in result.notes[-1] and result.verdict == "poor"
