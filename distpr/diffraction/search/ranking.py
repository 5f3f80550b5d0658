"""Choosing among supports of several areas. A larger one always fits better, right or wrong."""

import numpy as np

LEAST_ERROR = 0.01
"""Errors below this say more about how far the iterations have come than about the object."""
CLEARLY_BETTER = 3.0
"""Fitting a flaw of the model gains less than this factor in the error."""
MOST_LOST_POWER = 0.025
"""A support that holds the object leaves at most this share more of the pattern unexplained than
the loosest does. Without the limit a speck would win, since no error exceeds 1."""


def predicted_error(
    error: np.ndarray | float, unknowns: np.ndarray | float, measured: float
) -> np.ndarray:
    """Return the error to expect on fresh data, by generalised cross-validation.

    Free unknowns fit the noise. Both `unknowns` and `measured` count real numbers.
    """
    freedom = np.maximum(1 - np.divide(unknowns, measured), 0.01)  # Finite, even with none left.
    return error / freedom


def tightest_fit(errors: np.ndarray, areas: np.ndarray, axes: int) -> int:
    """Return the index of the support that just holds the object, from the predicted errors.

    Growing a support that holds the object lowers the error more slowly than it adds area, and
    cutting into the object raises the error faster than it saves area. So their product is least
    where the support just fits. A larger one wins only if it fits clearly better, which keeps a
    large faint part beside a small bright one. In a volume the area is that of a cross-section.
    """
    errors = np.hypot(errors, LEAST_ERROR)
    costs = np.where(
        errors**2 <= errors.min() ** 2 + MOST_LOST_POWER, errors * areas ** (2 / axes), np.inf
    )
    best = int(np.argmin(costs))
    while (better := CLEARLY_BETTER * errors < errors[best]).any():
        best = int(np.argmin(np.where(better, costs, np.inf)))
    return best


def cost(error: float, area: float, unknowns: float, measured: float, axes: int) -> float:
    """Return one object's predicted error times its area, as `tightest_fit` weighs them.

    Unexplained light raises it further, so that neither a loose support wins nor a speck.
    """
    explained = max(1 - error**2, 1e-3)
    # The sixth power doubles the cost by the time that a tenth of the pattern is unexplained.
    floored = np.hypot(predicted_error(error, unknowns, measured), LEAST_ERROR)
    return float(floored * area ** (2 / axes) / explained**6)
