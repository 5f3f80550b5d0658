"""Images from a high aperture, with known Zernike coefficients."""

import numpy as np
from reference import forward, grid

from distpr.optics.zernike import zernike

COEFFICIENTS = {2: 1.1, 4: -0.2, 6: 0.3, 7: -0.25, 11: 0.15}


def microscope_images(size, depths=(-0.8, 0, 0.7)):
    y, x = grid((size, size), size * 1.3 * 80 / 500)
    rho = np.hypot(y, x)
    phase = sum(amount * zernike(j, y, x) for j, amount in COEFFICIENTS.items())
    sag = np.sqrt(np.maximum(1.5**2 - (1.3 * rho) ** 2, 0)) - 1.5
    fields = [(rho <= 1) * np.exp(1j * (phase + 2 * np.pi * z * sag / 0.5)) for z in depths]
    return abs(forward(np.array(fields))) ** 2, [f"{z} um" for z in depths]


def assert_coefficients(result, tolerance):
    expected = [COEFFICIENTS.get(j, 0) for j in range(2, 38)]
    assert np.allclose(result.zernike[1:], expected, rtol=0, atol=tolerance)
