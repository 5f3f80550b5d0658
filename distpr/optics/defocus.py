"""The phase that moving along the axis adds to the pupil."""

import numpy as np

from distpr.optics.units import Defocus


def defocus_phase(
    defocus: Defocus, rho: np.ndarray, wavelength: float, numerical_aperture: float, index: float
) -> np.ndarray:
    """Return the phase of a defocus, in radians, at the pupil radius `rho`, which is 1 at the rim.

    The wavelength is in metres, and `index` is the refractive index `n`.

    A length uses the exact high-aperture form, `2 pi z (sqrt(n^2 - (NA rho)^2) - n) / wavelength`,
    so a positive length is a negative number of waves.
    """
    if defocus.in_waves:
        return 2 * np.pi * defocus.amount * rho**2
    sine2 = np.minimum((numerical_aperture * rho) ** 2, index**2)
    sag = sine2 / (index + np.sqrt(index**2 - sine2))  # Unlike the difference, this cannot cancel.
    return -2 * np.pi * defocus.amount * sag / wavelength
