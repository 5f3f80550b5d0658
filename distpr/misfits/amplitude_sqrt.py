"""Li and Zhou's least squares model (12), in which the square root evens out photon noise."""

import numpy as np

from distpr.misfits.amplitude import measured_modulus
from distpr.misfits.elementary import HALF, ONE, ZERO, inverse_root
from distpr.misfits.misfit import Misfit


def first_order(p: float, b: float, epsilon2: float) -> tuple[float, float, float]:
    """Return `(sqrt(p + epsilon2) - b)^2`, its derivative by `p`, and the smoothed modulus."""
    inverse = inverse_root(p + epsilon2)
    residual = (p + epsilon2) * inverse - max(b, ZERO)
    return residual * residual, residual * inverse, p * inverse


def second_order(p: float, b: float, epsilon2: float) -> tuple[float, float]:
    """Return the misfit's first and second derivatives by the intensity `p`."""
    inverse = ONE / (p + epsilon2)
    ratio = max(b, ZERO) * np.sqrt(inverse)
    return ONE - ratio, HALF * ratio * inverse


MISFIT = Misfit(first_order, second_order, measured_modulus, assumes="photons")
