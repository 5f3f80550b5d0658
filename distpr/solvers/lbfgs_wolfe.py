"""Limited-memory BFGS with a line search."""

from dataclasses import dataclass

import numpy as np

from distpr.solvers.descent import Descent, formed
from distpr.solvers.interfaces import Task, Vector
from distpr.solvers.secants import SecantState
from distpr.solvers.stopping import Halt
from distpr.solvers.wolfe import wolfe_search


@dataclass(frozen=True)
class WolfeLbfgs(Descent):
    """L-BFGS with a Wolfe line search: Algorithm 1 of Li and Zhou."""

    memory: int = 4
    flatness: float = 0.9

    @property
    def vectors(self) -> int:
        return 2 * self.memory + 7  # The pairs, and the points and gradients of a line search.

    def start(self, task: Task, x: Vector) -> SecantState:
        return SecantState.begin(task, x)

    def step(self, task: Task, state: SecantState) -> None:
        try:
            self._search(task, state)
        except Halt:
            if not state.pairs:
                raise
            state.forget_all(task.space)
            self._search(task, state)

    def _search(self, task: Task, state: SecantState) -> None:
        coefficients = two_loops(state.gram, 1 / state.curvature)
        with formed(task.space, *state.terms(coefficients)) as direction:
            slope = state.gram[-1] @ coefficients
            trial, length = wolfe_search(task, state, direction, slope, 1.0, self.flatness)
        state.advance(task.space, trial, length * coefficients, self.memory)


def two_loops(gram: np.ndarray, first_scale: float) -> np.ndarray:
    """Return L-BFGS's direction by the two-loop recursion, as coefficients of `secants`' basis.

    `first_scale` stands for the inverse Hessian while the memory is empty.
    """
    direction = -np.eye(len(gram))[-1]
    pairs = [(s, s + 1) for s in range(0, len(gram) - 1, 2)]
    alphas = {}
    for s, y in reversed(pairs):
        alphas[s] = gram[s] @ direction / gram[s, y]
        direction[y] -= alphas[s]
    direction *= gram[-3, -2] / gram[-2, -2] if pairs else first_scale
    for s, y in pairs:
        direction[s] += alphas[s] - gram[y] @ direction / gram[s, y]
    return direction
