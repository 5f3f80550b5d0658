"""Tests of `distpr.optics.units`."""

import pytest

from distpr.optics.units import (
    format_length,
    format_wavelength,
    parse_duration,
    parse_length,
    parse_wavelength,
)


@pytest.mark.parametrize(
    "text, seconds", [(90, 90), ("30min", 1800), ("2 h", 7200), ("1-02:03:04", 93784)]
)
def test_durations(text, seconds):
    assert parse_duration(text) == seconds


@pytest.mark.parametrize(
    "text",
    ["520 nm", "520nm", "0.52 µm", "0.52 μm", "0.52UM", " 5.2e-7 m ", "0.52 microns", "5200 Å"],
)
def test_a_length_reads_the_same_however_it_is_spelled(text):
    assert parse_length(text) == 520e-9
    assert format_length(parse_length(text)) == "520 nm"


def test_a_rounded_length_has_no_exponent():
    assert format_length(-617e-9, 2) == "-620 nm" and format_length(1.234e-3, 2) == "1.2 mm"


def test_x_rays_are_named_by_their_energy():
    assert format_wavelength(parse_wavelength("20 keV")) == "20 keV (0.06199 nm)"
    assert format_wavelength(632.8e-9) == "632.8 nm"


def test_a_bad_wavelength_is_told_of_energies():
    with pytest.raises(ValueError, match="keV"):
        parse_wavelength("20 kV")


def test_an_astropy_quantity_is_a_length():
    units = pytest.importorskip("astropy.units")
    assert parse_length(0.52 * units.um) == 520e-9


@pytest.mark.parametrize(
    "text, message",
    [(520, "no unit"), ("520", "no unit"), ("0,52 um", "decimal point"), ("5 ms", "no length")],
)
def test_a_bad_length_says_what_is_wrong(text, message):
    with pytest.raises(ValueError, match=message):
        parse_length(text)
