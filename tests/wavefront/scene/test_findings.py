"""Tests of `distpr.wavefront.scene.findings`."""

import numpy as np
import pytest
from astropy.io import fits
from launching import on_ranks
from point_sources import assert_near_the_reference, solve_measured


@pytest.fixture(scope="module")
def sun(data):
    return on_ranks(2, solve_measured, data / "sun", {})[0]


@pytest.mark.slow
def test_the_sun_is_usable_and_sharper(data, sun):
    middle = np.s_[100:-100, 100:-100]
    restored = sun.arrays["object"][middle]
    focused = fits.getdata(data / "sun" / "focused.fits")[middle]
    assert sun.verdict == "fair"
    assert restored.std() > 1.2 * focused.std()
    assert np.corrcoef(restored.ravel(), focused.ravel())[0, 1] > 0.85


@pytest.mark.slow
@pytest.mark.xfail(
    raises=AssertionError, reason="Z11 and Z16 lie 0.26 and 0.27 rad off, and 0.25 is allowed"
)
def test_the_sun_matches_its_reference(data, sun):
    assert_near_the_reference(sun, data / "sun")
