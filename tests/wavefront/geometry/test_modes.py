"""Tests of `distpr.wavefront.geometry.modes`."""

import numpy as np
import pytest
from chain_cases import assert_adjoint, noise

from distpr.wavefront.geometry.grid import PupilGrid
from distpr.wavefront.geometry.modes import MapModes, each_map, zernike_modes


@pytest.mark.parametrize("numbers", [range(1, 67), range(2, 140)])
def test_sums_of_modes_are_zernike_polynomials(numbers):
    from distpr.optics.zernike import zernike

    grid = PupilGrid.of_annulus(31, 0.3)
    modes, amounts = zernike_modes(numbers, grid), noise(0, len(numbers))
    expected = sum(
        c * zernike(j, grid.y[:, None], grid.x) for j, c in zip(numbers, amounts, strict=True)
    )
    inside = grid.aperture > 0
    np.testing.assert_allclose(modes.forward(amounts)[inside], expected[inside], atol=1e-8)
    for each in (modes, MapModes(each_map(modes, range(modes.size)), grid)):
        assert_adjoint(each.forward, each.adjoint, amounts, noise(1, 31, 31) * inside)
