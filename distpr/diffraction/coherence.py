"""Partial coherence, as a Gaussian blur of the pattern: Clark et al., Nat. Commun. 3 (2012) 993.

The blur multiplies the object's autocorrelation by `exp(-2 pi² sum (sigma lag)²)`, where `sigma`
is in pixels of the pattern, and `lag` is a share of the grid.
"""

from collections.abc import Sequence

import numpy as np

OVERSHOOT = 1.5
"""The factor that lengthens each step in the blur. The object has adapted to the present blur, so a
step at a fixed object falls short."""
PIXEL_SIGMA = 12**-0.5
"""The sigma of the blur that a pixel's own area makes, in pixels."""


def damping_rates(lags: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Return, for each axis, the derivative of the damping's logarithm by the blur's variance."""
    return [-2 * np.pi**2 * lag**2 for lag in lags]


def damping(rates: Sequence[np.ndarray], blur: np.ndarray) -> np.ndarray:
    """Return the factor on the autocorrelation, for a blur of these sigmas in pixels."""
    return np.exp(sum(rate * float(sigma) ** 2 for rate, sigma in zip(rates, blur, strict=True)))


def refined_blur(blur: np.ndarray, products: np.ndarray) -> np.ndarray:
    """Return the sigmas after a Gauss-Newton step, in which no variance much more than doubles.

    `products` holds the inner products of these maps with each other: the derivative of the model's
    amplitudes by each variance, the amplitudes themselves, and the residual.
    """
    if not np.isfinite(products).all():
        return blur
    step = np.linalg.lstsq(products[:-1, :-1], products[:-1, -1])[0][:-1]
    # The 0.1, in pixels squared, lets a blur grow from zero.
    return np.sqrt(np.clip(blur**2 + OVERSHOOT * step, 0, 2 * blur**2 + 0.1))


def describe_blur(blur: Sequence[float]) -> str:
    """Return a note on a fitted blur, which blames the beam only if it is wider than a pixel's."""
    sigmas = ", ".join(f"{each:.2f}" for each in blur)
    if max(blur) > PIXEL_SIGMA:
        return f"Partial coherence blurs the pattern by sigmas of {sigmas} pixels."
    return (
        f"The fit allows for a slight blur, with sigmas of {sigmas} pixels. The pixels' own area "
        "can explain that, so it is no sign of partial coherence."
    )
