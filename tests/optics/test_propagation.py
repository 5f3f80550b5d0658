"""Tests of `distpr.optics.propagation`."""

import numpy as np
import pytest
from launching import on_ranks
from reference import complex_noise, field_distance
from waves import OPTICS, PIXEL, SHAPE, WAVELENGTH, propagated

import distpr


def gaussian_beam(z, waist=8e-6):
    y, x = ((np.arange(n) - n // 2) * PIXEL for n in (131, 150))
    q = 1 + 1j * z * WAVELENGTH / (np.pi * waist**2)
    return np.exp(-(y[:, None] ** 2 + x**2) / waist**2 / q) / q


def beams(comm):
    return [
        distpr.propagate(gaussian_beam(0), "250 um", propagation=kind, comm=comm.mpi, **OPTICS)
        for kind in ("fresnel", "angular-spectrum")
    ]


@pytest.mark.filterwarnings("ignore:Over")
@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_a_gaussian_beam_spreads_as_theory_says(ranks):
    fresnel, exact = on_ranks(ranks, beams)[-1]
    assert abs(fresnel - gaussian_beam(250e-6)).max() < 1e-12
    assert abs(exact - propagated(gaussian_beam(0), 250e-6)).max() < 1e-12
    assert 1e-6 < abs(exact - fresnel).max() < 1e-3


def test_propagation_conserves_energy_and_back_propagation_is_its_adjoint():
    u, v = complex_noise(1, SHAPE), complex_noise(2, SHAPE)
    there, back = distpr.propagate(u, "30 um", **OPTICS), distpr.propagate(v, "-30 um", **OPTICS)
    assert np.linalg.norm(there) == pytest.approx(np.linalg.norm(u), rel=1e-12)
    assert np.vdot(v, there) == pytest.approx(np.vdot(back, u), rel=1e-12)


def test_padding_prevents_the_wrap_around_that_is_warned_of():
    truth = gaussian_beam(2e-3)
    with pytest.warns(UserWarning, match="aliased"):
        wrapped = distpr.propagate(gaussian_beam(0), "2 mm", propagation="fresnel", **OPTICS)
    padded = distpr.propagate(gaussian_beam(0), "2 mm", propagation="fresnel", padding=8, **OPTICS)
    assert field_distance(padded, truth) < 0.5 * field_distance(wrapped, truth)
