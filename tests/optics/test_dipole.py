"""Tests of `distpr.optics.dipole`."""

import numpy as np
import pytest
from chain_cases import perfect_images
from launching import slow

import distpr


def dipole_stack(depth, planes, size=31):
    """By psfmodels, whose `z` is minus ours less `depth (n_i / n_s - 1)`."""
    psfmodels = pytest.importorskip("psfmodels")
    optics = {"NA": 1.4, "ni": 1.515, "ni0": 1.515, "ng": 1.515, "ng0": 1.515, "ns": 1.33}
    moves = -np.array(planes) - depth * (1.515 / 1.33 - 1)
    return psfmodels.vectorial_psf(
        moves, nx=size, dxy=0.065, pz=depth, wvl=0.6, params=optics, normalize=False
    )


OIL = {"wavelength": "600 nm", "pixel": "65 nm", "numerical_aperture": 1.4}
OIL |= {"refractive_index": 1.515, "sample_index": 1.33}


@pytest.mark.parametrize("depth", [0, 1.5, 5])
def test_the_vector_model_matches_psfmodels(depth):
    planes = np.arange(-3, 4) * 0.3 - 1.25 * depth
    expected = dipole_stack(depth, planes)
    found = perfect_images(
        expected.shape, **OIL, depth=f"{depth} um", defocus=[f"{z} um" for z in planes]
    )
    found *= np.vdot(found, expected) / np.vdot(found, found)
    assert np.linalg.norm(found - expected) < 0.01 * np.linalg.norm(expected)


@pytest.mark.slow
@pytest.mark.parametrize("depth", [slow(0), 1.5, slow(5)])
def test_a_perfect_objective_shows_no_aberration_at_any_depth(depth):
    light = dipole_stack(depth, np.arange(-5, 6) * 0.2 - 1.25 * depth)
    images = np.random.default_rng(0).poisson(light * 5000 / light.max() + 20) + 100
    keys = OIL | {"depth": f"{depth} um", "defocus": {"step": "200 nm"}}
    result = distpr.solve(distpr.Wavefront(images, **keys))
    assert abs(result.zernike[4:22]).max() < 0.03 and result.verdict == "good"


def test_the_depth_can_be_fitted():
    light = dipole_stack(1.5, np.arange(-5, 6) * 0.2 - 1.9)
    images = np.random.default_rng(0).poisson(light * 5000 / light.max() + 20)
    keys = OIL | {"depth": "1 um", "defocus": {"step": "200 nm"}, "basis": "zernike:10"}
    result = distpr.solve(distpr.Wavefront(images, **keys), fit=["depth"])
    assert result.arrays["fitted/depth"] == pytest.approx(1.5e-6, rel=0.05)
