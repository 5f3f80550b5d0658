"""The memory of L-BFGS: recent steps and gradient changes, and all their inner products.

Every step of L-BFGS is a combination of the basis `[s_1, y_1, ..., s_m, y_m, g]`. With the
basis's Gram matrix at hand, finding the coefficients takes no vector and no reduction.
"""

from dataclasses import dataclass

import numpy as np

from distpr.solvers.descent import Point, Terms
from distpr.solvers.interfaces import Space, Task, Vector

LEAST_COSINE = 1e-8
"""A pair is kept if `s.y > LEAST_COSINE |s| |y|`: the paper's zeta, made free of units."""


@dataclass
class SecantState(Point):
    """A point with the memory of L-BFGS.

    Attributes:
        pairs: `[s_1, y_1, ..., s_m, y_m]`, the steps and the gradient's changes, oldest first.
        gram: the inner products of the basis, with the shape `[2 m + 1, 2 m + 1]`.
    """

    pairs: list[Vector]
    gram: np.ndarray

    @classmethod
    def begin(cls, task: Task, x: Vector) -> "SecantState":
        """Return the state at `x`, with an empty memory."""
        point = Point.at(task, x)
        gram = task.space.inner((point.gradient, point.gradient)).reshape(1, 1)
        return cls(**vars(point), pairs=[], gram=gram)

    def terms(self, coefficients: np.ndarray) -> Terms:
        """Return the vector that has these coefficients in the basis, as terms of a sum."""
        return list(zip(coefficients, [*self.pairs, self.gradient], strict=True))

    def advance(self, space: Space, trial: Point, coefficients: np.ndarray, memory: int) -> None:
        """Step 3 of Algorithm 6.2: move to the trial point, and remember a sound step."""
        old, g = self.pairs, trial.gradient
        s, y = self.move_to(space, trial)
        measured = self.measure_step(space, s, (s, y), (y, y), *[(v, g) for v in (*old, s, y, g)])
        (ss, sy, yy), products = measured[:3], measured[3:]

        # The other new products follow from the old ones, since s and y lie in known spans.
        k = len(old)
        gram = np.zeros((k + 3, k + 3))
        gram[:k, :k] = self.gram[:k, :k]
        gram[:k, k] = self.gram[:k] @ coefficients
        gram[:k, k + 1] = products[:k] - self.gram[:k, k]
        gram[k, k], gram[k, k + 1], gram[k + 1, k + 1] = ss, sy, yy
        gram[:, k + 2] = products
        self.pairs, self.gram = [*old, s, y], np.triu(gram) + np.triu(gram, 1).T

        if not sy > LEAST_COSINE * np.sqrt(ss * yy):
            self.forget(space, {0, k // 2})
        elif k // 2 == memory:
            self.forget(space, {0})

    def forget(self, space: Space, unwanted: set[int]) -> None:
        """Drop the pairs with these numbers."""
        kept = [i for i in range(len(self.pairs)) if i // 2 not in unwanted]
        space.release(*(each for i, each in enumerate(self.pairs) if i // 2 in unwanted))
        self.pairs = [self.pairs[i] for i in kept]
        self.gram = self.gram[np.ix_([*kept, -1], [*kept, -1])]

    def forget_all(self, space: Space) -> None:
        self.forget(space, set(range(len(self.pairs))))
