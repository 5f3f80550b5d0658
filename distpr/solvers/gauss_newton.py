"""Gauss and Newton's method with Levenberg and Marquardt's damping, for a few parameters."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from distpr.errors import InputError
from distpr.solvers.descent import MOST_TRIALS, Point
from distpr.solvers.interfaces import Method, Parametric, Task, Vector
from distpr.solvers.stopping import Halt, StopReason

LEAST_DAMPING = 1e-7
"""Relative to the matrix's diagonal. It keeps the equations solvable where parameters are
redundant."""
MOST_MATRIX_AGE = 12
"""The most steps for which a matrix serves. It trades a Jacobian's cost against poorer steps."""
LEAST_RATIO = 1e-4
"""A step is accepted if it gains more than this share of what was predicted."""
POOR_RATIO = 0.4
"""A step that gains less than this share of what was predicted shows a stale matrix."""


@dataclass
class GaussNewtonState(Point):
    """A point with the normal matrix `[parameter, parameter]`, and the damping in force."""

    matrix: np.ndarray
    age: int = 0
    """The steps since the matrix was made."""
    damping: float = 1e-2


@dataclass(frozen=True)
class GaussNewton(Method):
    """Damped Gauss-Newton steps on a task's parameters.

    The Jacobian costs a transform for each mode. So the matrix follows the steps by BFGS, and is
    made again only when it fails or has grown old.
    """

    vectors: ClassVar[int] = 5

    def prepare(self, task: Task) -> None:
        _parametric(task)

    def start(self, task: Task, x: Vector) -> GaussNewtonState:
        matrix = _parametric(task).normal_matrix(x)
        return GaussNewtonState(**vars(Point.at(task, x)), matrix=matrix)

    def step(self, task: Task, state: GaussNewtonState) -> None:
        problem, space = _parametric(task), task.space
        gradient = problem.parameters(state.gradient)
        if state.age >= MOST_MATRIX_AGE:
            state.matrix, state.age = problem.normal_matrix(state.x), 0
        trial, step, ratio = self._search(task, state, gradient)
        s, y = state.move_to(space, trial)
        state.measure_step(space, s)
        change, expected = problem.parameters(y), state.matrix @ step
        space.release(s, y)
        # BFGS divides by the curvature found along the step, which must be safely positive.
        is_safe_to_update = step @ change > 0.1 * (step @ expected)
        if is_safe_to_update:
            state.matrix += np.outer(change, change) / (step @ change)
            state.matrix -= np.outer(expected, expected) / (step @ expected)
        state.age += 1 if ratio > POOR_RATIO else MOST_MATRIX_AGE // 3

    def _search(
        self, task: Task, state: GaussNewtonState, gradient: np.ndarray
    ) -> tuple[Point, np.ndarray, float]:
        """Adjust the damping until a step succeeds.

        Returns the new point, the step, and the ratio of its gain to the predicted one.
        """
        problem = _parametric(task)
        lowest, highest = problem.room(state.x)
        for attempt in range(MOST_TRIALS):
            step = bounded_step(state.matrix, gradient, state.damping, lowest, highest)
            predicted = -step @ (gradient + state.matrix @ step / 2)
            if not predicted > problem.negligible(state.value):
                if attempt or state.damping <= LEAST_DAMPING:
                    raise Halt(StopReason.STALLED)
                state.damping = LEAST_DAMPING  # It may be the damping that holds the step back.
                continue
            move = problem.vector(step)
            trial = state.try_step(task, [(1.0, move)])
            task.space.release(move)
            ratio = (state.value - trial.value) / predicted
            if ratio > LEAST_RATIO:
                # Damp less if the step gained over half of what was predicted, and else more.
                state.damping = max(LEAST_DAMPING, state.damping * (0.2 if ratio > 0.5 else 2))
                return trial, step, ratio
            trial.discard(task.space)
            # The step failed: damp much more, and replace a matrix that is not nearly new.
            state.damping = max(1e-3, 6 * state.damping)
            if state.age > 2:
                state.matrix, state.age = problem.normal_matrix(state.x), 0
        raise Halt(StopReason.NO_DESCENT)


def bounded_step(
    matrix: np.ndarray,
    gradient: np.ndarray,
    damping: float,
    lowest: np.ndarray,
    highest: np.ndarray,
) -> np.ndarray:
    """The damped Newton step, in which a parameter that would pass a bound is held there."""
    sizes = np.sqrt(np.maximum(np.diag(matrix), 0))
    is_held_at_lowest = (lowest >= 0) & (gradient > 0)
    is_held_at_highest = (highest <= 0) & (gradient < 0)
    is_free = (sizes > 0) & ~is_held_at_lowest & ~is_held_at_highest
    step = np.zeros(gradient.size)
    while is_free.any():
        step[is_free] = 0
        free_sizes = sizes[is_free]
        scaled = matrix[np.ix_(is_free, is_free)] / np.outer(
            free_sizes, free_sizes
        ) + damping * np.eye(free_sizes.size)
        slopes = (gradient + matrix @ step)[is_free]
        step[is_free] = -np.linalg.solve(scaled, slopes / free_sizes) / free_sizes
        is_beyond = (step < lowest) | (step > highest)
        if not is_beyond.any():
            break
        step, is_free = np.clip(step, lowest, highest), is_free & ~is_beyond
    return step


def _parametric(task: Task) -> Parametric:
    if not isinstance(task, Parametric):
        raise InputError(
            'gauss-newton fits a few parameters of a wavefront. Set pupil.basis = "zernike:37", '
            "or use lbfgs."
        )
    return task
