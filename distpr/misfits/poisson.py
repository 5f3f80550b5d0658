"""The likelihood of photon counts: Li and Zhou's MLP model (11), and (19) of Soulez et al."""

import numpy as np

from distpr.misfits.elementary import HALF, ONE, THREE, TINY, TWO, ZERO, cubic_root, log_excess
from distpr.misfits.misfit import Misfit


def first_order(p: float, b: float, epsilon2: float) -> tuple[float, float, float]:
    """Return half the Kullback-Leibler divergence, its derivative by `p`, and `sqrt(p)`."""
    count, mean = max(b, ZERO) * max(b, ZERO), p + epsilon2
    least = mean * np.sqrt(TINY)  # No count at all is the limit of ever smaller ones.
    value = max(count, least) * log_excess(mean / max(count, least))
    return HALF * value, HALF * (mean - count) / mean, np.sqrt(p)


def second_order(p: float, b: float, epsilon2: float) -> tuple[float, float]:
    """Return the misfit's first and second derivatives by the intensity `p`."""
    inverse = ONE / (p + epsilon2)
    ratio = max(b, ZERO) * max(b, ZERO) * inverse
    return HALF * (ONE - ratio), HALF * ratio * inverse


def proximal_modulus(modulus: float, b: float, offset: float, strength: float) -> float:
    """Return the modulus after the proximity operator.

    It is the largest root of the cubic (20) of Soulez et al., whose square term a shift removes.
    """
    shrink = ONE / (THREE * (ONE + TWO * strength))
    shift, pull = modulus * shrink, TWO * THREE * strength * shrink * max(b * abs(b) + offset, ZERO)
    p = (offset - pull) - THREE * shift * shift
    return shift + cubic_root(p, shift * (TWO * (shift * shift + offset) + pull))


MISFIT = Misfit(first_order, second_order, proximal_modulus, assumes="counts", stiffness=4)
