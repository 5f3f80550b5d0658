"""Tests of `distpr.wavefront.scene.findings`."""

import json

import numpy as np
import pytest
from astropy.io import fits
from launching import on_ranks
from point_sources import solve_measured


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
def test_the_sun_is_within_its_error_bars_of_its_reference(data, sun):
    reference = json.loads((data / "sun" / "reference.json").read_text())
    modes = [int(j) - 1 for j in reference["zernike_rad"]]
    misses = sun.zernike[modes] - list(reference["zernike_rad"].values())
    sigmas = sun.arrays["zernike_sigma"][modes]
    assert (abs(misses) < 3 * sigmas).all() and sigmas.max() < reference["tolerance_rad"]
    assert 0.5 < np.linalg.norm(misses) / np.linalg.norm(sigmas) < 1.5
