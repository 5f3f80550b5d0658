"""Units, Zernike polynomials, defocus and unwrapping, against analytic optics."""

import numpy as np
import pytest
from launching import on_fresh_ranks
from reference import grid

from distpr.optics import unwrap as unwrapping
from distpr.optics.apertures import hexagonal_segments
from distpr.optics.defocus import defocus_phase
from distpr.optics.units import Defocus, format_length, parse_defocus, parse_length
from distpr.optics.zernike import fit_zernikes, mode_name, noll_indices, zernike
from distpr.parallel.slabs import Slabs, as_slice


@pytest.mark.parametrize(
    "text",
    ["520 nm", "520nm", "0.52 µm", "0.52 μm", "0.52UM", " 5.2e-7 m ", "0.52 microns", "5200 Å"],
)
def test_a_length_reads_the_same_however_it_is_spelled(text):
    assert parse_length(text) == 520e-9
    assert format_length(parse_length(text)) == "520 nm"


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


def test_zernikes_follow_nolls_table():
    y, x = grid((9, 9), 5)
    r2, angle = x**2 + y**2, np.arctan2(y, x)
    table = {
        2: 2 * x + 0 * y,
        3: 2 * y + 0 * x,
        4: 3**0.5 * (2 * r2 - 1),
        5: 6**0.5 * r2 * np.sin(2 * angle),
        6: 6**0.5 * r2 * np.cos(2 * angle),
        7: 8**0.5 * (3 * r2 - 2) * y,
        10: 8**0.5 * r2**1.5 * np.cos(3 * angle),
        11: 5**0.5 * (6 * r2**2 - 6 * r2 + 1),
        22: 7**0.5 * (20 * r2**3 - 30 * r2**2 + 12 * r2 - 1),
    }
    for j, expected in table.items():
        assert np.allclose(zernike(j, y, x), expected), j
    assert noll_indices(37) == (8, 0)
    names = [mode_name(j) for j in (5, 8, 11, 12, 22)]
    assert names == [
        "astigmatism oblique",
        "coma x",
        "spherical",
        "secondary astigmatism vertical",
        "secondary spherical",
    ]


def test_zernikes_are_orthonormal_and_a_fit_returns_their_coefficients():
    y, x = np.broadcast_arrays(*grid((301, 301), 150))
    y, x = y[np.hypot(y, x) <= 1], x[np.hypot(y, x) <= 1]
    basis = np.array([zernike(j, y, x) for j in range(1, 38)])
    assert np.allclose(basis @ basis.T / y.size, np.eye(37), atol=0.01)
    coefficients = np.random.default_rng(0).standard_normal(37)
    assert np.allclose(fit_zernikes(coefficients @ basis, y, x, 37), coefficients)


def unwrap_segments(comm, strip_elements):
    unwrapping.PIECE_ELEMENTS = strip_elements
    y, x = grid((150, 131), 64)
    labels = hexagonal_segments(y, x, rings=2, gap=0.04)
    inside = labels > 1
    phase = 25 * (x**2 + y**2) + 70 * x + 0.6 * np.sin(labels)
    rows = Slabs(comm, len(phase))
    mine = as_slice(rows.mine)
    found = unwrapping.unwrap(np.angle(np.exp(1j * phase))[mine], inside[mine], rows)
    found = np.concatenate(comm.gather_all(found))
    assert not found[~inside].any()
    return np.ptp((found - phase)[inside])


@pytest.mark.parametrize("ranks, strip_elements", [(1, 1 << 18), (1, 300), (3, 300), (4, 1 << 18)])
def test_unwrapping_crosses_gaps_strips_and_ranks(ranks, strip_elements):
    assert max(on_fresh_ranks(ranks, unwrap_segments, strip_elements)) < 1e-9
