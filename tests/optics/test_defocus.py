"""Tests of `distpr.optics.defocus`."""

import numpy as np

from distpr.optics.defocus import defocus_phase
from distpr.optics.units import Defocus, parse_defocus


def test_a_positive_length_is_a_negative_number_of_waves():
    rho, wavelength, f_number = np.linspace(0, 1, 9), 500e-9, 200
    optics = wavelength, 1 / (2 * f_number), 1.0
    paraxial_length = Defocus(8 * f_number**2 * wavelength, in_waves=False)
    one_wave = defocus_phase(parse_defocus("-1 wave"), rho, *optics)
    assert np.allclose(one_wave, -2 * np.pi * rho**2)
    assert np.allclose(defocus_phase(paraxial_length, rho, *optics), one_wave, rtol=1e-5)


def test_defocus_is_exact_at_high_aperture():
    rho = np.linspace(0, 1, 9)
    expected = 2 * np.pi * 2e-6 * (np.sqrt(1.5**2 - (1.4 * rho) ** 2) - 1.5) / 500e-9
    assert np.allclose(defocus_phase(parse_defocus("2 um"), rho, 500e-9, 1.4, 1.5), expected)
