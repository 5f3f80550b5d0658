"""An objective for a descent that keeps the object nonnegative: the projected gradient method."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from distpr.fitting.objective import WeightedMisfit
from distpr.solvers.interfaces import Evaluation, Product


@dataclass(frozen=True)
class NonnegativeMisfit(WeightedMisfit):
    """The misfit of a real object that may not be negative.

    It clips each point in place, so a step bends along the bound. A value that rests on the bound,
    and that the misfit would push below it, has no gradient.
    """

    def evaluate(self, x: np.ndarray, gradient: np.ndarray) -> Evaluation:
        values, slopes = self._reals(x), self._reals(gradient)
        np.maximum(values, 0, out=values)
        evaluation = super().evaluate(x, gradient)
        np.minimum(slopes, 0, out=slopes, where=values == 0)
        return evaluation

    @contextmanager
    def hessian(self, x: np.ndarray) -> Iterator[Product]:
        """Yield the product with the Hessian of the values that are off the bound.

        The values on the bound take plain steps down the gradient, apart from the others.
        """
        is_bound = self._reals(x) == 0
        free = self.space.new()
        with super().hessian(x) as whole:

            def product(direction: np.ndarray, out: np.ndarray) -> None:
                np.multiply(self._reals(direction), ~is_bound, out=self._reals(free))
                whole(free, out)
                np.copyto(self._reals(out), self._reals(direction), where=is_bound)

            yield product
        self.space.release(free)

    def _reals(self, vector: np.ndarray) -> np.ndarray:
        return vector.view(self.space.precision.real)
