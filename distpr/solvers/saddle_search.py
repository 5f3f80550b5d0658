"""Finding a saddle point in two or four dimensions: section IV of Marchesini."""

from collections.abc import Callable

import numpy as np

Derivatives = Callable[[np.ndarray, bool], tuple[np.ndarray, np.ndarray]]
"""Called as `(tau, with_hessian)`. Gives the gradient, and if asked for a valid Hessian."""

LEAST_RADIUS = 0.5
"""The smallest trust radius, in units of `tau`, in which HIO's own step is about 1."""
MOST_RADIUS = 3.0
"""The largest trust radius, in the same units."""
MOST_STEPS = 8
"""The steps of one search. Each costs a pass over the pattern, and a rough saddle will do."""
SMALL_GRADIENT = 0.1
"""A gradient that counts as zero, relative to the one at `tau = 0`."""
HESSIAN_ERROR = 1.0
"""How far a secant may miss its step, relative to that step's length."""


def search_saddle(
    psi: Derivatives, lengths: np.ndarray, tau: np.ndarray, inverse: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the saddle's `tau` and the inverse Hessian there, from a guess at both.

    These are steps 4 to 9. `psi` is lowest along the even coordinates, and highest along the odd
    ones. The Hessians are those for directions of unit length, so that they carry over between
    searches.
    """

    def at(point: np.ndarray, exact: bool = False) -> tuple[np.ndarray, np.ndarray]:
        gradient, hessian = psi(point, exact)
        return gradient / lengths, hessian / np.outer(lengths, lengths)

    radius, gradient = MOST_RADIUS, at(tau)[0]
    for _ in range(MOST_STEPS):
        if np.all(abs(gradient) <= SMALL_GRADIENT * 2 * lengths):
            break
        step = -inverse @ gradient
        step *= min(1, radius / np.linalg.norm(step / lengths))
        reached = at(tau + step / lengths)[0]
        change = reached - gradient
        miss = step - inverse @ change
        if np.linalg.norm(miss) > HESSIAN_ERROR * np.linalg.norm(step):
            # The line search (34), as a secant step.
            lean = step @ inverse
            share = np.clip(-(lean @ gradient) / (lean @ change), 0.1, 1.5)
            step *= share if np.isfinite(share) else 0.5
            reached, hessian = at(tau + step / lengths, True)
            inverse, radius = np.linalg.pinv(_as_a_saddle(hessian)), max(LEAST_RADIUS, radius / 2)
        else:
            # The symmetric rank-one update is skipped where it would divide by nearly zero.
            least_divisor = 1e-3 * np.linalg.norm(miss) * np.linalg.norm(change)
            if abs(miss @ change) > least_divisor:
                inverse = _as_a_saddle(inverse + np.outer(miss, miss) / (miss @ change))  # (36)
            radius = min(MOST_RADIUS, 1.5 * radius)
        tau, gradient = tau + step / lengths, reached
    return tau, inverse


def _as_a_saddle(matrix: np.ndarray) -> np.ndarray:
    """Condition (28): flip the eigenvalues that have the wrong sign, inside and outside."""
    matrix = matrix.copy()
    for first, sign in ((0, 1), (1, -1)):
        values, vectors = np.linalg.eigh(matrix[first::2, first::2])
        matrix[first::2, first::2] = sign * (vectors * abs(values)) @ vectors.T
    return matrix


def search_line(psi: Derivatives, beta: float) -> np.ndarray:
    """The root of (22) by the secant method, within the trust radii."""
    direction, weights = np.array([1, beta]), np.array([1, -(beta**2)])

    def slope(length: float) -> float:
        return float(weights @ psi(length * direction, False)[0])

    (before, first), length = (0.0, slope(0.0)), 1.0
    earlier = first
    for _ in range(MOST_STEPS):
        now = slope(length)
        if abs(now) <= SMALL_GRADIENT * abs(first) or now == earlier:
            break
        root = length - now * (length - before) / (now - earlier)
        before, earlier, length = length, now, float(np.clip(root, LEAST_RADIUS, MOST_RADIUS))
    return length * direction
