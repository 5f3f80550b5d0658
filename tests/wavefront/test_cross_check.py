"""Tests of `distpr.wavefront.cross_check`."""

import numpy as np
from point_sources import BENCH, PHOTONS

import distpr


def test_a_named_pixel_wise_fit_has_error_bars_that_cover_it():
    result = distpr.solve(BENCH.problem(PHOTONS * BENCH.light(48)), method="lbfgs")
    assert BENCH.miss(result.zernike) < 2 * np.linalg.norm(result.arrays["zernike_sigma"][3:22])
