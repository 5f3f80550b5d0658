"""The likelihood under Gaussian noise: Li and Zhou's LSI model (30), and (16) of Soulez et al."""

import numpy as np

from distpr.misfits.elementary import HALF, QUARTER, TINY, cubic_root
from distpr.misfits.misfit import Misfit


def first_order(p: float, b: float, epsilon2: float) -> tuple[float, float, float]:
    """Return a quarter of the squared residual of `p`, its derivative by `p`, and `sqrt(p)`."""
    residual = p - b * abs(b)
    return QUARTER * residual * residual, HALF * residual, np.sqrt(p)


def second_order(p: float, b: float, epsilon2: float) -> tuple[float, float]:
    """Return the misfit's first and second derivatives by the intensity `p`."""
    return HALF * (p - b * abs(b)), HALF


def proximal_modulus(modulus: float, b: float, offset: float, strength: float) -> float:
    """Return the modulus after the proximity operator.

    It is the largest root of (18) of Soulez et al., where `strength` is `alpha w`.
    """
    slack = QUARTER / max(strength, np.sqrt(TINY))
    return cubic_root(slack - b * abs(b), slack * modulus)


MISFIT = Misfit(first_order, second_order, proximal_modulus, assumes="gaussian", stiffness=8)
