"""Limited-memory BFGS with trust regions."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from distpr.solvers.descent import Descent, Point, backtrack
from distpr.solvers.interfaces import Task, Vector
from distpr.solvers.secants import SecantState
from distpr.solvers.trust_region import QuadraticModel

LEAST_RATIO = 1e-4
"""A step must achieve this fraction of the predicted decrease, (87)."""
MOST_RESTRICTIONS = 8
"""The radii that are tried, at one evaluation each, before the model is given up."""
SHRINK = 0.25
"""The next trust radius, as a share of the length of a step that failed."""


@dataclass(frozen=True)
class TrustRegionLbfgs(Descent):
    """L-BFGS with a trust region: Algorithm 6.2 of Luke, Burke and Lyon.

    `memory` is the number of recent steps from which the curvature is estimated.
    """

    memory: int = 4

    @property
    def vectors(self) -> int:
        return 2 * self.memory + 4

    def start(self, task: Task, x: Vector) -> SecantState:
        return SecantState.begin(task, x)

    def step(self, task: Task, state: SecantState) -> None:
        found = None
        squared_gradient = state.gram[-1, -1]
        if state.pairs and squared_gradient > 0:
            with suppress(np.linalg.LinAlgError):
                found = self._model_step(task, state)
        trial, coefficients = found or self._downhill_step(task, state)
        state.advance(task.space, trial, coefficients, self.memory)

    def _model_step(self, task: Task, state: SecantState) -> tuple[Point, np.ndarray] | None:
        """Return the model's next point and the step's coefficients, or None if it fails."""
        model, radius = QuadraticModel(state.gram), np.inf
        for _ in range(MOST_RESTRICTIONS):
            coefficients = model.minimum(radius)
            predicted = model.change(coefficients)
            if not state.can_resolve(task.space, -predicted):
                break
            trial = state.try_step(task, state.terms(coefficients))
            if (trial.value - state.value) / predicted >= LEAST_RATIO:
                return trial, coefficients
            trial.discard(task.space)
            radius = SHRINK * model.length(coefficients)
        return None

    def _downhill_step(self, task: Task, state: SecantState) -> tuple[Point, np.ndarray]:
        """Forget the memory and go down the gradient: at first, and where the model has failed."""
        state.forget_all(task.space)
        downhill, slope = [(-1.0, state.gradient)], -state.gram[0, 0]
        trial, length = backtrack(task, state, downhill, slope, 1 / state.curvature)
        return trial, np.array([-length])
