"""Steepest descent."""

from dataclasses import dataclass
from typing import ClassVar

from distpr.solvers.descent import Point, backtrack
from distpr.solvers.interfaces import Task, Vector


@dataclass
class SteepestState(Point):
    squared_gradient: float
    length: float
    """The multiple of the gradient that the next line search tries first."""


@dataclass(frozen=True)
class SteepestDescent:
    """Theorem 6.1 of Luke, Burke and Lyon, with the first trial scaled as in their Remark 6.3."""

    uses_objective: ClassVar[bool] = True
    exact_error: ClassVar[bool] = True
    vectors: ClassVar[int] = 4

    def start(self, task: Task, x: Vector) -> SteepestState:
        point = Point.at(task, x)
        (squared,) = task.space.inner((point.gradient, point.gradient))
        return SteepestState(**vars(point), squared_gradient=squared, length=1 / point.curvature)

    def step(self, task: Task, state: SteepestState) -> None:
        space, downhill = task.space, [(-1.0, state.gradient)]
        trial, length = backtrack(task, state, downhill, -state.squared_gradient, state.length)
        s, y = state.move_to(space, trial)
        sy, yy, state.squared_gradient = space.inner(
            (s, y), (y, y), (trial.gradient, trial.gradient)
        )
        state.length = sy / yy if sy > 0 else 2 * length
        space.release(s, y)
