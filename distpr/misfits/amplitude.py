"""The perturbed least squares misfit of Luke, Burke and Lyon, and the modulus projection."""

import numpy as np

from distpr.misfits.elementary import FOUR, ONE, TWO, ZERO
from distpr.misfits.misfit import Misfit


def first_order(p: float, b: float, epsilon2: float) -> tuple[float, float, float]:
    """The square of the residual (69), and its derivative as in (74)."""
    inverse, root = ONE / (p + epsilon2), np.sqrt(p + epsilon2)  # These two can run at once.
    smooth_modulus = p * inverse * root
    residual = smooth_modulus - max(b, ZERO)
    slope = residual * (root * inverse * (ONE + epsilon2 * inverse))
    return residual * residual, slope, smooth_modulus


def second_order(p: float, b: float, epsilon2: float) -> tuple[float, float]:
    inverse = ONE / (p + epsilon2)
    inverse_root = np.sqrt(inverse)
    residual, rise = p * inverse_root - max(b, ZERO), inverse_root * (ONE + epsilon2 * inverse)
    bend = (p + FOUR * epsilon2) * inverse * inverse_root * inverse
    return residual * rise, (rise * rise - residual * bend) / TWO


def measured_modulus(modulus: float, b: float, offset: float, strength: float) -> float:
    """The hard projection (54), or at a strength below 1 the relaxed one, (8) of Soulez et al."""
    share = min(strength, ONE)
    return share * max(b, ZERO) + (ONE - share) * modulus


MISFIT = Misfit(first_order, second_order, measured_modulus)
