"""A bare wavefront that is large enough for coarse grids."""

import numpy as np
from reference import forward

import distpr
from distpr.optics.apertures import annulus
from distpr.simulations.phases import turbulence


def telescope(shape=(400, 400), waves=0.3, **keys):
    y, x = ((np.arange(n) - n // 2) / (min(shape) / 4) for n in shape)
    y = y[:, None]
    inside, phase = annulus(y, x, 0.2), turbulence(y, x, 3)
    field = inside * np.exp(2j * np.pi * waves * phase / phase[inside].std())
    diversity = np.array([2 * np.pi * each * (x * x + y * y) for each in (-2, 1.5)])
    images = abs(forward(field * np.exp(1j * diversity))) ** 2
    return distpr.Wavefront(images, aperture=inside, diversity=diversity, **keys), field
