"""Steepest descent."""

from dataclasses import dataclass
from typing import ClassVar

from distpr.solvers.descent import Descent, Point, backtrack, formed
from distpr.solvers.interfaces import Task, Vector
from distpr.solvers.wolfe import wolfe_search


@dataclass
class SteepestState(Point):
    """A point with its gradient's squared norm, and the next step's length."""

    squared_gradient: float
    length: float
    """The multiple of the gradient that the next line search tries first."""


@dataclass(frozen=True)
class SteepestDescent(Descent):
    """Steps down the gradient, with a backtracking or a Wolfe line search.

    These are Theorem 6.1 of Luke, Burke and Lyon, and Li and Zhou's SD. The first trial is scaled
    as in Remark 6.3 of the former.
    """

    line_search: str = "backtracking"
    flatness: float = 0.9

    vectors: ClassVar[int] = 7

    def start(self, task: Task, x: Vector) -> SteepestState:
        point = Point.at(task, x)
        (squared,) = task.space.inner((point.gradient, point.gradient))
        return SteepestState(**vars(point), squared_gradient=squared, length=1 / point.curvature)

    def step(self, task: Task, state: SteepestState) -> None:
        trial, length = self._search(task, state)
        s, y = state.move_to(task.space, trial)
        _, sy, yy, state.squared_gradient = state.measure_step(
            task.space, s, (s, y), (y, y), (trial.gradient, trial.gradient)
        )
        state.length = sy / yy if sy > 0 else 2 * length
        task.space.release(s, y)

    def _search(self, task: Task, state: SteepestState) -> tuple[Point, float]:
        slope, downhill = -state.squared_gradient, [(-1.0, state.gradient)]
        if self.line_search == "backtracking":
            return backtrack(task, state, downhill, slope, state.length)
        with formed(task.space, *downhill) as direction:
            return wolfe_search(task, state, direction, slope, state.length, self.flatness)
