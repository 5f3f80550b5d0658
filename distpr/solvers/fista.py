"""Accelerated proximal gradients: Beck and Teboulle's FISTA."""

import math
from dataclasses import dataclass
from typing import ClassVar, Protocol, runtime_checkable

from distpr.solvers.descent import formed
from distpr.solvers.interfaces import State, Task, Vector
from distpr.solvers.lbfgs import TrustRegionLbfgs
from distpr.solvers.projections import ProjectionMethod
from distpr.solvers.secants import SecantState


@runtime_checkable
class Penalty(Protocol):
    """A prior whose move is the proximity operator of a penalty, not a projection."""

    def penalised(self, error: float) -> float:
        """The misfit that this error stands for, plus the penalty that the last move met."""


@dataclass
class MomentumState(State):
    """An iterate with the one before it, whose difference is the momentum."""

    previous: Vector
    age: int = 0
    """The steps since the momentum was last dropped."""


@dataclass(frozen=True)
class AcceleratedProximal(ProjectionMethod):
    """From a point ahead of the iterate, move to the mean of the projections, then apply the prior.

    That mean is a gradient step on the amplitude misfit. The momentum is dropped whenever the
    value rises.
    """

    exact_error: ClassVar[bool] = False
    vectors: ClassVar[int] = 3

    def start(self, task: Task, x: Vector) -> MomentumState:
        return MomentumState(x, math.inf, math.inf, task.space.combine(task.space.new(), (1, x)))

    def step(self, task: Task, state: MomentumState | SecantState) -> None:
        if isinstance(state, SecantState):  # From a checkpoint in which `auto` stood for L-BFGS.
            TrustRegionLbfgs().step(task, state)
            return
        space, sets = task.space, task.constraints
        # The usual (k - 1) / (k + 2), at the k-th step since the last restart.
        momentum = state.age / (state.age + 3)
        ahead = space.combine(state.previous, (-momentum, state.previous), (1 + momentum, state.x))
        total = sum(each.weight for each in sets.measurements)
        with formed(space) as move:
            sets.add_moves(ahead, move, 1 / total)
            space.combine(ahead, (1, ahead), (1, move))
            value = state.error = sets.last_error()
            if sets.prior is not None:
                sets.prior.add_move(ahead, ahead, 1.0)
            if isinstance(sets.prior, Penalty):
                # The misfit was met before the move and the penalty after it. With what the move
                # gained, their sum is the forward-backward envelope, which a plain step lowers.
                value = sets.prior.penalised(state.error) - space.inner((move, move))[0] / 2
        state.age = 0 if value > state.value else state.age + 1
        state.x, state.previous, state.value = ahead, state.x, value
