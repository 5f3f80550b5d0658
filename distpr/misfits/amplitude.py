"""The perturbed least squares misfit of Luke, Burke and Lyon, and the modulus projection."""

import numpy as np

from distpr.misfits.misfit import Misfit
from distpr.misfits.sweeps import ONE, ZERO


def first_order(p: float, b: float, epsilon2: float) -> tuple[float, float, float]:
    """The square of the residual (69), and its derivative as in (74)."""
    inverse, root = ONE / (p + epsilon2), np.sqrt(p + epsilon2)  # These two can run at once.
    smooth_modulus = p * inverse * root
    residual = smooth_modulus - max(b, ZERO)
    slope = residual * (root * inverse * (ONE + epsilon2 * inverse))
    return residual * residual, slope, smooth_modulus


def measured_modulus(modulus: float, b: float, offset: float, strength: float) -> float:
    """The hard projection (54)."""
    return max(b, ZERO)


MISFIT = Misfit(first_order, measured_modulus)
