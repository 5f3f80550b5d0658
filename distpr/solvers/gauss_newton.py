"""Gauss and Newton's method with Levenberg and Marquardt's damping, for a few parameters."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from distpr.errors import InputError
from distpr.solvers.descent import MOST_TRIALS, Point
from distpr.solvers.interfaces import Method, Parametric, Task, Vector
from distpr.solvers.stopping import Halt, StopReason

NEGLIGIBLE = 1e-8
"""A decrease, relative to the misfit. On a million pixels it is a hundredth in chi-square."""
LONGEST_USE = 12


@dataclass
class GaussNewtonState(Point):
    matrix: np.ndarray
    age: int = 0
    """The steps since the matrix was made."""
    damping: float = 1e-2


@dataclass(frozen=True)
class GaussNewton(Method):
    """The Jacobian costs a transform for each mode. So the matrix follows the steps by BFGS, and
    is made again only when it fails or has grown old."""

    vectors: ClassVar[int] = 5

    def prepare(self, task: Task) -> None:
        _parametric(task)

    def start(self, task: Task, x: Vector) -> GaussNewtonState:
        return GaussNewtonState(
            **vars(Point.at(task, x)), matrix=_parametric(task).normal_matrix(x)
        )

    def step(self, task: Task, state: GaussNewtonState) -> None:
        problem, space = _parametric(task), task.space
        gradient = problem.parameters(state.gradient)
        if state.age >= LONGEST_USE:
            state.matrix, state.age = problem.normal_matrix(state.x), 0
        trial, step = self._search(task, state, gradient)
        s, y = state.move_to(space, trial)
        state.measure_step(space, s)
        change, expected = problem.parameters(y), state.matrix @ step
        space.release(s, y)
        if step @ change > 0.1 * (step @ expected):
            state.matrix += np.outer(change, change) / (step @ change)
            state.matrix -= np.outer(expected, expected) / (step @ expected)
        state.age += 1

    def _search(
        self, task: Task, state: GaussNewtonState, gradient: np.ndarray
    ) -> tuple[Point, np.ndarray]:
        problem, identity = _parametric(task), np.eye(gradient.size)
        for _ in range(MOST_TRIALS):
            size = np.trace(state.matrix) / max(1, gradient.size)
            step = -np.linalg.solve(
                state.matrix + (state.damping * size + 1e-300) * identity, gradient
            )
            predicted = -step @ (gradient + state.matrix @ step / 2)
            if not predicted > max(NEGLIGIBLE, task.space.rounding) * state.value:
                raise Halt(StopReason.STALLED)
            move = problem.vector(step)
            trial = state.try_step(task, [(1.0, move)])
            task.space.release(move)
            ratio = (state.value - trial.value) / predicted
            if ratio > 1e-4:
                state.damping = max(1e-9, state.damping * (0.2 if ratio > 0.5 else 2))
                return trial, step
            trial.discard(task.space)
            state.damping = max(1e-4, 6 * state.damping)
            if state.age > 2:
                state.matrix, state.age = problem.normal_matrix(state.x), 0
        raise Halt(StopReason.NO_DESCENT)


def _parametric(task: Task) -> Parametric:
    if task.parametric is None:
        raise InputError(
            'gauss-newton fits a few parameters of a wavefront. Set pupil.basis = "zernike:37", '
            "or use lbfgs."
        )
    return task.parametric
