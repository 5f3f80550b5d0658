"""Fienup's methods and their kin, as Bauschke, Combettes and Luke write them with projections.

`M` is the measurement's set, `S` the object's, and `R = 2 P - I` a reflection.
"""

from dataclasses import dataclass
from typing import ClassVar

from distpr.solvers.interfaces import Blend, State, Task, Vector
from distpr.solvers.projections import projected
from distpr.solvers.two_sets import TwoSetMethod, two_sets


@dataclass(frozen=True)
class ErrorReduction(TwoSetMethod):
    """Fienup's error reduction, `P_S P_M`, which on convex sets is POCS."""

    wanders: ClassVar[bool] = False

    @property
    def blend(self) -> Blend:
        return Blend(0, 0, 1, 0, 1)

    def answer(self, task: Task, state: State) -> Vector:
        return state.x


@dataclass(frozen=True)
class BasicInputOutput(TwoSetMethod):
    """Fienup's basic input-output method, `I + beta (P_S - I) P_M`."""

    beta: float = 1.0

    @property
    def blend(self) -> Blend:
        return Blend(1, -self.beta, self.beta, 0, 1)


@dataclass(frozen=True)
class HybridProjectionReflection(TwoSetMethod):
    """HPR, `(R_S (R_M + (beta - 1) P_M) + I + (1 - beta) P_M) / 2`."""

    beta: float = 0.9

    @property
    def blend(self) -> Blend:
        return Blend(1, -self.beta, 1, -1, 1 + self.beta)


@dataclass(frozen=True)
class HybridInputOutput(HybridProjectionReflection):
    """Fienup's HIO: `P_M` where that meets the constraint, and `I - beta P_M` elsewhere."""

    @property
    def blend(self) -> Blend:
        return super().blend._replace(strict=True)


@dataclass(frozen=True)
class RelaxedReflections(TwoSetMethod):
    """Luke's RAAR, `beta (R_S R_M + I) / 2 + (1 - beta) P_M`."""

    beta: float = 0.9

    @property
    def blend(self) -> Blend:
        return Blend(self.beta, 1 - 2 * self.beta, self.beta, -1, 2)


@dataclass(frozen=True)
class RelaxReflectReflect(TwoSetMethod):
    """Elser's RRR, `I + beta (P_S R_M - P_M)`."""

    beta: float = 0.5

    @property
    def blend(self) -> Blend:
        return Blend(1, -self.beta, self.beta, -1, 2)


@dataclass(frozen=True)
class DifferenceMap(TwoSetMethod):
    """Elser's difference map, `I + beta (P_S f_M - P_M f_S)`.

    Here `f_M = P_M + (P_M - I) / beta` and `f_S = P_S - (P_S - I) / beta`. At a fixed point the two
    projections are the solution.
    """

    beta: float = 0.9

    vectors: ClassVar[int] = 4

    def step(self, task: Task, state: State) -> None:
        space, x, gamma = task.space, state.x, 1 / self.beta
        a, b = two_sets(task)
        gap = self.answer(task, state)
        with (
            projected(space, a, (1, x)) as y,
            projected(space, b, (1 - gamma, y), (gamma, x)) as other,
        ):
            space.combine(gap, (1, gap), (-1, other))
        space.combine(x, (1, x), (self.beta, gap))
        state.value = state.error = task.constraints.error_across(space.inner((gap, gap))[0])
        space.release(gap)

    def answer(self, task: Task, state: State) -> Vector:
        a, b = two_sets(task)
        y = task.space.combine(task.space.new(), (1, state.x))
        b.add_move(state.x, y, 1 + 1 / self.beta)
        a.add_move(y, y, 1.0)
        return y
