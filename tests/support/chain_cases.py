"""Small instruments, and the dot product that checks a stage's adjoint."""

import numpy as np
import pytest
from telescope import Telescope

import distpr
from distpr.wavefront.findings.psf import FittedPupil, point_images

SMALL = Telescope(width=25, pixels=27, modes=8, band=(0.95, 1.05))
EVERYTHING = ["flux", "background", "shift", "defocus", "defocus_scale", "pixel", "blur"]


def noise(seed, *shape):
    return np.random.default_rng(seed).standard_normal(shape)


def assert_adjoint(forward, adjoint, x, y):
    assert np.vdot(y, forward(x)).real == pytest.approx(np.vdot(adjoint(y), x).real, rel=1e-10)


def perfect_images(shape, **keys):
    problem = distpr.Wavefront(np.zeros(shape), **keys)
    flat = FittedPupil.in_maps(np.ones((9, 9)), np.zeros((9, 9)), 3.0, None, is_own=False)
    return point_images(problem, flat, np.zeros(1))
