"""Dykstra's method, which on convex sets finds the common point nearest to the start."""

import math
from dataclasses import dataclass
from typing import ClassVar

from distpr.solvers.descent import formed
from distpr.solvers.interfaces import State, Task, Vector
from distpr.solvers.two_sets import TwoSetMethod, two_sets


@dataclass
class DykstraState(State):
    """An iterate with Dykstra's two corrections."""

    p: Vector
    """What the last projection onto `A` took away."""
    q: Vector
    """What the last projection onto `B` took away."""


@dataclass(frozen=True)
class Dykstra(TwoSetMethod):
    """Dykstra's alternating projections: (27) of Bauschke, Combettes and Luke."""

    vectors: ClassVar[int] = 4

    def start(self, task: Task, x: Vector) -> DykstraState:
        p, q = (task.space.combine(task.space.new()) for _ in range(2))
        return DykstraState(x, math.inf, math.inf, p, q)

    def step(self, task: Task, state: DykstraState) -> None:  # type: ignore[override]
        space, x = task.space, state.x
        with formed(space) as gap:
            for onto, taken in zip(reversed(two_sets(task)), (state.q, state.p), strict=True):
                space.combine(gap, (1, x))
                space.combine(taken, (1, taken), (1, x))
                onto.add_move(taken, space.combine(x, (1, taken)), 1.0)
                space.combine(taken, (1, taken), (-1, x))
            space.combine(gap, (1, gap), (-1, x))
            state.value = state.error = task.constraints.error_across(space.inner((gap, gap))[0])

    def answer(self, task: Task, state: State) -> Vector:
        return state.x
