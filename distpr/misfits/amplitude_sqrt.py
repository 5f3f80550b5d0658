"""Li and Zhou's least squares model (12), in which the square root evens out photon noise."""

import numpy as np

from distpr.misfits.amplitude import measured_modulus
from distpr.misfits.elementary import HALF, ONE, ZERO
from distpr.misfits.misfit import Misfit


def first_order(p: float, b: float, epsilon2: float) -> tuple[float, float, float]:
    inverse, root = ONE / (p + epsilon2), np.sqrt(p + epsilon2)
    residual = root - max(b, ZERO)
    return residual * residual, residual * (root * inverse), p * inverse * root


def second_order(p: float, b: float, epsilon2: float) -> tuple[float, float]:
    inverse = ONE / (p + epsilon2)
    ratio = max(b, ZERO) * np.sqrt(inverse)
    return ONE - ratio, HALF * ratio * inverse


MISFIT = Misfit(first_order, second_order, measured_modulus, assumes="photons")
