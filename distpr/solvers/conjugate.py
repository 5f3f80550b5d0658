"""Nonlinear conjugate gradients."""

from dataclasses import dataclass
from typing import ClassVar

from distpr.solvers.descent import Descent, Point
from distpr.solvers.interfaces import Task, Vector
from distpr.solvers.stopping import Halt
from distpr.solvers.wolfe import wolfe_search


@dataclass
class ConjugateState(Point):
    """A point with its search direction, and the objective's slope along that."""

    direction: Vector
    slope: float
    length: float
    """The multiple of the direction that the next line search tries first."""


@dataclass(frozen=True)
class ConjugateGradients(Descent):
    """Nonlinear conjugate gradients, with Hestenes and Stiefel's coefficient.

    Equations (23) and (24) of Li and Zhou. It restarts downhill where the coefficient is negative,
    or where the direction leads nowhere. `flatness` is that of `wolfe_search`.
    """

    flatness: float = 0.4

    vectors: ClassVar[int] = 7

    def start(self, task: Task, x: Vector) -> ConjugateState:
        state = ConjugateState(
            **vars(Point.at(task, x)), direction=task.space.new(), slope=0, length=0
        )
        self._restart(task, state)
        return state

    def step(self, task: Task, state: ConjugateState) -> None:
        try:
            trial, length = self._search(task, state)
        except Halt:
            self._restart(task, state)
            trial, length = self._search(task, state)
        space, d, g = task.space, state.direction, trial.gradient
        s, y = state.move_to(space, trial)
        _, gy, dy, gd, gg = state.measure_step(space, s, (g, y), (d, y), (g, d), (g, g))
        space.release(s, y)
        leads_downhill = gy > 0 and dy > 0 and gy / dy * gd < gg
        beta = gy / dy if leads_downhill else 0.0
        space.combine(d, (beta, d), (-1, g))
        state.slope, state.length = beta * gd - gg, length

    def _search(self, task: Task, state: ConjugateState) -> tuple[Point, float]:
        return wolfe_search(task, state, state.direction, state.slope, state.length, self.flatness)

    def _restart(self, task: Task, state: ConjugateState) -> None:
        task.space.combine(state.direction, (-1, state.gradient))
        (state.slope,) = task.space.inner((state.direction, state.gradient))
        state.length = 1 / state.curvature
