"""Tests of `distpr.api.imaging`."""

from dataclasses import replace

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from point_sources import BENCH

import distpr


def test_the_point_spread_function_is_written_with_its_calibration(plain, tmp_path):
    options = {"defocus": {"step": "200 nm"}, "planes": 5, "pixel": "65 nm", "size": 41}
    stack = distpr.psf(plain, **options, output=tmp_path / "psf.tif")
    finer = replace(BENCH, pixel=0.065, planes=(-0.4, -0.2, 0, 0.2, 0.4))
    assert abs(stack - finer.light(41, (2.6, -4.2))).max() < 0.03 * stack.max()
    with tifffile.TiffFile(tmp_path / "psf.tif") as file:
        assert (
            'PhysicalSizeZ="0.2"' in file.ome_metadata
            and 'PhysicalSizeX="0.065"' in file.ome_metadata
        )
        np.testing.assert_allclose(file.asarray(), stack, rtol=1e-6)
    distpr.psf(plain, output=tmp_path / "psf.fits")
    header = fits.getheader(tmp_path / "psf.fits")
    assert (header["NAXIS3"], header["CRVAL3"], header["CDELT3"]) == (7, -1.5, 0.5)
    with pytest.raises(distpr.InputError, match=r"\.tif or \.fits"):
        distpr.psf(plain, output=tmp_path / "psf.png")
