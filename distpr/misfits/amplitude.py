"""The perturbed least squares misfit of Luke, Burke and Lyon, and the modulus projection.

Numbers in brackets are those of their equations. `Misfit` explains the formulas' arguments.
"""

from distpr.misfits.elementary import FOUR, ONE, TWO, ZERO, inverse_root
from distpr.misfits.misfit import Misfit


def first_order(p: float, b: float, epsilon2: float) -> tuple[float, float, float]:
    """Return the squared residual (69), its derivative as in (74), and the smoothed modulus."""
    inverse = inverse_root(p + epsilon2)
    smooth_modulus = p * inverse
    residual = smooth_modulus - max(b, ZERO)
    slope = residual * (inverse * (ONE + epsilon2 * inverse * inverse))
    return residual * residual, slope, smooth_modulus


def second_order(p: float, b: float, epsilon2: float) -> tuple[float, float]:
    """Return the misfit's first and second derivatives by the intensity `p`."""
    inverse = inverse_root(p + epsilon2)
    square = inverse * inverse
    residual, rise = p * inverse - max(b, ZERO), inverse * (ONE + epsilon2 * square)
    bend = (p + FOUR * epsilon2) * square * inverse * square
    return residual * rise, (rise * rise - residual * bend) / TWO


def measured_modulus(modulus: float, b: float, offset: float, strength: float) -> float:
    """Return the modulus after the hard projection (54).

    At a strength below 1 it is the relaxed projection, (8) of Soulez et al.
    """
    share = min(strength, ONE)
    return share * max(b, ZERO) + (ONE - share) * modulus


MISFIT = Misfit(first_order, second_order, measured_modulus)
