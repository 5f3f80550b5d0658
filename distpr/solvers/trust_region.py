"""The quadratic model of L-BFGS, and its minimum within a ball."""

import numpy as np


class QuadraticModel:
    """L-BFGS's model of the objective, on coefficients of the basis in `secants`.

    It is equation (86) of Luke, Burke and Lyon. The matrix is Byrd, Nocedal and Schnabel's compact
    form, `B = mu I - W M^-1 W^T` with `W = [mu S, Y]` and `M = [[mu S^T S, L], [L^T, -D]]`. It maps
    the basis's span to itself, so there it is a small matrix.
    """

    def __init__(self, gram: np.ndarray) -> None:
        # The pairs shrink by many decades along a run. Scaling a pair as a whole leaves B alone.
        lengths = np.sqrt(np.diag(gram))
        self._units = np.append(np.repeat(lengths[:-1:2], 2), lengths[-1])
        self._gram = gram = gram / np.outer(self._units, self._units)
        self._identity = np.eye(len(gram))
        self._gradient = self._identity[-1] * self._units[-1]

        s, y = slice(0, -1, 2), slice(1, -1, 2)
        mu = gram[-2, -2] / gram[-3, -2]  # (88)
        lower, diagonal = np.tril(gram[s, y], -1), np.diag(np.diag(gram[s, y]))
        middle = np.block([[mu * gram[s, s], lower], [lower.T, -diagonal]])
        w = np.hstack([mu * self._identity[:, s], self._identity[:, y]])
        self._matrix = mu * self._identity - w @ np.linalg.solve(middle, w.T @ gram)

    def minimum(self, radius: float = np.inf) -> np.ndarray:
        """The step that solves the trust-region subproblem.

        B is positive definite, so the step is `-(B + tau I)^-1 g` for the least `tau >= 0` that
        brings it within the radius. Newton's method on `1 / |step|` climbs to that `tau`.
        """
        tau = 0.0
        for _ in range(50):  # Only a safeguard: Newton's method converges long before.
            shifted = self._matrix + tau * self._identity
            step = -np.linalg.solve(shifted, self._gradient)
            squared = step @ self._gram @ step
            if squared <= radius**2 * (1 + 1e-12):
                break
            bend = step @ self._gram @ np.linalg.solve(shifted, step)
            tau += float(squared / bend * (np.sqrt(squared) / radius - 1))
        return step / self._units

    def length(self, coefficients: np.ndarray) -> float:
        """Return the norm of the step that has these coefficients."""
        step = coefficients * self._units
        return float(np.sqrt(max(step @ self._gram @ step, 0)))

    def change(self, coefficients: np.ndarray) -> float:
        """The change of the objective that the model predicts for a step."""
        step = coefficients * self._units
        return float(step @ self._gram @ (self._gradient + self._matrix @ step / 2))
