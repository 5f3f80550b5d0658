"""The perturbed least squares misfit of Luke, Burke and Lyon, and the modulus projection."""

from distpr.misfits.elementary import FOUR, ONE, TWO, ZERO, inverse_root
from distpr.misfits.misfit import Misfit


def first_order(p: float, b: float, epsilon2: float) -> tuple[float, float, float]:
    """The square of the residual (69), and its derivative as in (74)."""
    inverse = inverse_root(p + epsilon2)
    smooth_modulus = p * inverse
    residual = smooth_modulus - max(b, ZERO)
    slope = residual * (inverse * (ONE + epsilon2 * inverse * inverse))
    return residual * residual, slope, smooth_modulus


def second_order(p: float, b: float, epsilon2: float) -> tuple[float, float]:
    inverse = inverse_root(p + epsilon2)
    square = inverse * inverse
    residual, rise = p * inverse - max(b, ZERO), inverse * (ONE + epsilon2 * square)
    bend = (p + FOUR * epsilon2) * square * inverse * square
    return residual * rise, (rise * rise - residual * bend) / TWO


def measured_modulus(modulus: float, b: float, offset: float, strength: float) -> float:
    """The hard projection (54), or at a strength below 1 the relaxed one, (8) of Soulez et al."""
    share = min(strength, ONE)
    return share * max(b, ZERO) + (ONE - share) * modulus


MISFIT = Misfit(first_order, second_order, measured_modulus)
