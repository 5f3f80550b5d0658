"""What the descent methods share: evaluated points, and the backtracking line search."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from distpr.errors import InputError
from distpr.solvers.interfaces import Method, Product, Space, State, Task, Vector
from distpr.solvers.stopping import Halt, StopReason

SUFFICIENT_DECREASE = 1e-4
"""Armijo's constant, at its usual value: the share of the slope's promise that a step must gain."""
MOST_TRIALS = 30
"""The steps that one search may try. So many halvings shorten a step by a factor of 1e9."""
LEAST_DECREASE = 0.1
"""The least decrease worth trying for, in units of the value's rounding error."""

Terms = list[tuple[float, Vector]]
"""A vector, given as a sum of `factor * vector` that need never be formed."""


def scaled(factor: float, terms: Terms) -> Terms:
    return [(factor * each, vector) for each, vector in terms]


@contextmanager
def formed(space: Space, *terms: tuple[float, Vector]) -> Iterator[Vector]:
    """The sum of the terms, in a vector that is released afterwards."""
    vector = space.combine(space.new(), *terms)
    try:
        yield vector
    finally:
        space.release(vector)


@contextmanager
def product_by_differences(
    space: Space, set_gradient: Callable[[Vector, Vector], object], x: Vector
) -> Iterator[Product]:
    """Yield the product with a Hessian at `x`, from the change of the gradient over a short step.

    `set_gradient(point, out)` overwrites `out`.
    """
    with formed(space) as gradient:
        set_gradient(x, gradient)

        def product(direction: Vector, out: Vector) -> None:
            size, length = space.inner((x, x), (direction, direction))
            step = math.sqrt(space.rounding * (size or 1) / (length or 1))
            with formed(space, (1, x), (step, direction)) as nearby:
                set_gradient(nearby, out)
            space.combine(out, (1 / step, out), (-1 / step, gradient))

        yield product


@dataclass(frozen=True)
class Descent(Method):
    """The base of the methods that follow the objective's gradient."""

    def prepare(self, task: Task) -> None:
        if not task.smooth:
            raise InputError(
                "A descent method cannot keep an object in a set of your own, or allow for partial "
                "coherence. Use er or hio."
            )


@dataclass
class Point(State):
    """An iterate with the objective's gradient there."""

    gradient: Vector
    curvature: float
    stride: float = field(default=math.inf, kw_only=True)
    """The length of the last step, relative to the iterate's."""

    @staticmethod
    def at(task: Task, x: Vector) -> "Point":
        """Evaluate the objective at `x`, which the new point takes over."""
        gradient = task.space.new()
        value, error, curvature = task.objective.evaluate(x, gradient)
        return Point(x, value, error, gradient, curvature)

    def try_step(self, task: Task, step: Terms) -> "Point":
        """The point that a step leads to. The caller discards it or moves to it."""
        return Point.at(task, task.space.combine(task.space.new(), (1, self.x), *step))

    def discard(self, space: Space) -> None:
        """Release the point's vectors."""
        space.release(self.x, self.gradient)

    def move_to(self, space: Space, other: "Point") -> tuple[Vector, Vector]:
        """Become the other point. Returns `s` and `y`, the changes of iterate and gradient, (85).

        The caller releases both.
        """
        s = space.combine(self.x, (-1, self.x), (1, other.x))
        y = space.combine(self.gradient, (-1, self.gradient), (1, other.gradient))
        self.x, self.gradient = other.x, other.gradient
        self.value, self.error, self.curvature = other.value, other.error, other.curvature
        return s, y

    def measure_step(self, space: Space, s: Vector, *pairs: tuple[Vector, Vector]) -> np.ndarray:
        """Set `stride` from the step `s`, and return `s.s` followed by the pairs' products."""
        products = space.inner((self.x, self.x), (s, s), *pairs)
        self.stride = np.sqrt(products[1] / products[0])
        return products[1:]

    def can_resolve(self, space: Space, decrease: float) -> bool:
        """Whether so small a decrease of the value would stand out from its rounding error."""
        return decrease > LEAST_DECREASE * space.rounding * abs(self.value)


def backtrack(
    task: Task, point: Point, direction: Terms, slope: float, length: float
) -> tuple[Point, float]:
    """Halve a step until it lowers the value enough. Returns the new point and the length taken.

    Theorem 6.1 and condition (82) of Luke, Burke and Lyon. `slope` is the derivative along
    `direction`, and `length` the multiple of it that is tried first.
    """
    for _ in range(MOST_TRIALS):
        if not point.can_resolve(task.space, -length * slope):
            break
        trial = point.try_step(task, scaled(length, direction))
        if trial.value - point.value <= SUFFICIENT_DECREASE * length * slope:
            return trial, length
        trial.discard(task.space)
        length /= 2
    raise Halt(StopReason.NO_DESCENT)
