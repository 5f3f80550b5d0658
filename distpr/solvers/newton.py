"""The truncated Newton method."""

from dataclasses import dataclass
from typing import ClassVar

from distpr.solvers.descent import Descent, Point, formed
from distpr.solvers.interfaces import Product, Space, Task, Vector
from distpr.solvers.wolfe import wolfe_search


@dataclass
class NewtonState(Point):
    """A point with the squared norm of its gradient, and that of the first point's."""

    squared_gradient: float
    first_squared_gradient: float


@dataclass(frozen=True)
class TruncatedNewton(Descent):
    """Section 4.2 of Li and Zhou: conjugate gradients on Newton's equation, then a Wolfe search."""

    inner_iterations: int = 50
    flatness: float = 0.9

    vectors: ClassVar[int] = 7
    holds_images: ClassVar[bool] = True

    def prepare(self, task: Task) -> None:
        super().prepare(task)
        with formed(task.space) as zero, task.objective.hessian(zero):
            pass

    def start(self, task: Task, x: Vector) -> NewtonState:
        point = Point.at(task, x)
        (squared,) = task.space.inner((point.gradient, point.gradient))
        return NewtonState(**vars(point), squared_gradient=squared, first_squared_gradient=squared)

    def step(self, task: Task, state: NewtonState) -> None:
        space = task.space
        with formed(space) as direction:
            with task.objective.hessian(state.x) as product:
                self._solve(space, product, state, direction)
            (slope,) = space.inner((state.gradient, direction))
            trial, _ = wolfe_search(task, state, direction, slope, 1.0, self.flatness)
        s, y = state.move_to(space, trial)
        _, state.squared_gradient = state.measure_step(space, s, (trial.gradient, trial.gradient))
        space.release(s, y)

    def _solve(self, space: Space, product: Product, state: NewtonState, step: Vector) -> None:
        """Add to `step` a rough solution of `H step = -g`; the smaller `g`, the closer.

        A direction of negative curvature ends the search. It leads downhill, so the step follows
        it as far as it would if the curvature had the other sign.
        """
        squared = state.squared_gradient
        # The usual forcing term: the residual falls by min(1/2, sqrt(|g| / |first g|)).
        enough = squared * min(0.25, (squared / state.first_squared_gradient) ** 0.5)
        downhill = -1.0, state.gradient
        with formed(space, downhill) as r, formed(space, downhill) as p, formed(space) as hp:
            for _ in range(self.inner_iterations):
                product(p, hp)
                curvature, size = space.inner((p, hp), (p, p))
                if not curvature > 0:
                    # This floor keeps a nearly flat direction from giving an endless step.
                    least = 0.1 * state.curvature * size
                    space.combine(step, (1, step), (squared / max(least, -curvature), p))
                    return
                space.combine(step, (1, step), (squared / curvature, p))
                space.combine(r, (1, r), (-squared / curvature, hp))
                earlier, (squared,) = squared, space.inner((r, r))
                if squared <= enough:
                    return
                space.combine(p, (squared / earlier, p), (1, r))
