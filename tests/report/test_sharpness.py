"""Tests of `distpr.report.sharpness`."""

import numpy as np
import pytest
from astropy.io import fits
from launching import distpr_command, succeeded
from optical_bench import Bench

import distpr
from distpr.report.sharpness import sharpness


@pytest.mark.slow
def test_a_perfect_lens_has_airys_widths_and_its_transfer_function(tmp_path):
    bench = Bench(aperture=0.1, pixel=1.1, planes=(-80, 0, 80), modes={4: 0.0})
    result = distpr.solve(bench.problem(1e7 * bench.light(48, (2, 1))), output=tmp_path / "r.h5")
    found = sharpness(result)
    np.testing.assert_allclose(found.widths, [1.772 * 50e-6, *[1.029 * 2.5e-6] * 2], rtol=0.02)
    assert abs(found.transfer[:2] - found.transfer[2]).max() < 0.015
    done = succeeded(
        distpr_command(
            1, "psf", "r.h5", "-o", "p.fits", "--defocus", ":9um", "--planes", "5", cwd=tmp_path
        )
    )
    assert "5 x 48 x 48" in done.stdout and fits.getheader(tmp_path / "p.fits")["CRVAL3"] == -18
