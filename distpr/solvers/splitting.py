"""Douglas-Rachford splitting, on two sets or on many."""

import math
from dataclasses import dataclass
from typing import ClassVar

from distpr.solvers.descent import formed
from distpr.solvers.interfaces import Blend, State, Task, Vector
from distpr.solvers.projections import ProjectionMethod, all_sets, projected
from distpr.solvers.two_sets import TwoSetMethod


@dataclass
class ParallelState(State):
    """PPXA's iterate, with its auxiliary vectors."""

    copies: list[Vector]
    """One for each set."""


@dataclass(frozen=True)
class ParallelProximal(ProjectionMethod):
    """Combettes and Pesquet's parallel proximal algorithm, PPXA. Soulez et al. use it for (38)."""

    relaxation: float = 1.0

    vectors: ClassVar[int] = 4
    vectors_per_plane: ClassVar[int] = 1
    wanders: ClassVar[bool] = True

    def start(self, task: Task, x: Vector) -> ParallelState:
        copies = [task.space.combine(task.space.new(), (1, x)) for _ in all_sets(task.constraints)]
        return ParallelState(x, math.inf, math.inf, copies)

    def step(self, task: Task, state: ParallelState) -> None:
        space, sets, x, step = task.space, all_sets(task.constraints), state.x, self.relaxation
        total = sum(each.weight for each in sets)
        with formed(space) as mean:
            for each, copy in zip(sets, state.copies, strict=True):
                with projected(space, each, (1, copy)) as p:
                    space.combine(mean, (1, mean), (each.weight / total, p))
                    space.combine(copy, (1, copy), (-step, p))
            for copy in state.copies:
                space.combine(copy, (1, copy), (2 * step, mean), (-step, x))
            space.combine(x, (1 - step, x), (step, mean))
        state.value = state.error = task.error(x)


@dataclass(frozen=True)
class DouglasRachford(TwoSetMethod):
    """Douglas-Rachford splitting, or averaged alternating reflections.

    Algorithm 2 of Soulez et al., and (30) of Bauschke, Combettes and Luke. On more than two sets it
    works in their product space, where it is PPXA.
    """

    relaxation: float = 1.0

    vectors: ClassVar[int] = 4
    vectors_per_plane: ClassVar[int] = 1

    @property
    def blend(self) -> Blend:
        return Blend(1, -self.relaxation, self.relaxation, -1, 2)

    def prepare(self, task: Task) -> None:
        if len(all_sets(task.constraints)) < 2:
            super().prepare(task)

    def start(self, task: Task, x: Vector) -> State:
        if len(all_sets(task.constraints)) > 2:
            return ParallelProximal(self.relaxation).start(task, x)
        return super().start(task, x)

    def step(self, task: Task, state: State) -> None:
        if isinstance(state, ParallelState):
            ParallelProximal(self.relaxation).step(task, state)
        else:
            super().step(task, state)

    def answer(self, task: Task, state: State) -> Vector:
        return state.x if isinstance(state, ParallelState) else super().answer(task, state)
