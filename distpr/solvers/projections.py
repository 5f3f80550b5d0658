"""Averaged and sequential projections (Luke, Burke and Lyon, section 4.2)."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import ClassVar

from distpr.solvers.descent import formed
from distpr.solvers.interfaces import (
    Chained,
    Constraints,
    ConstraintSet,
    Method,
    Space,
    State,
    Task,
    Vector,
)


def all_sets(constraints: Constraints) -> list[ConstraintSet]:
    """Return the prior's set, if there is one, and then the measurements'."""
    prior = [] if constraints.prior is None else [constraints.prior]
    return [*prior, *constraints.measurements]


@contextmanager
def projected(space: Space, onto: ConstraintSet, *terms: tuple[float, Vector]) -> Iterator[Vector]:
    """The projection of a sum, in a vector that is released afterwards."""
    with formed(space, *terms) as vector:
        onto.add_move(vector, vector, 1.0)
        yield vector


@dataclass(frozen=True)
class ProjectionMethod(Method):
    """The base of the methods that project onto any number of sets."""

    def prepare(self, task: Task) -> None:
        _ = task.constraints  # A problem that has none says so before its first guess is made.


@dataclass
class AveragedState(State):
    move: Vector
    """From `x` to the weighted mean of its projections."""


@dataclass(frozen=True)
class AveragedProjections(ProjectionMethod):
    """Equation (59): move toward the weighted mean of the projections onto all the sets."""

    relaxation: float = 1.0

    vectors: ClassVar[int] = 2

    def start(self, task: Task, x: Vector) -> AveragedState:
        state = AveragedState(x, math.inf, math.inf, task.space.new())
        self._project(task, state)
        return state

    def step(self, task: Task, state: AveragedState) -> None:
        task.space.combine(state.x, (1, state.x), (self.relaxation, state.move))
        self._project(task, state)

    def _project(self, task: Task, state: AveragedState) -> None:
        total = sum(each.weight for each in all_sets(task.constraints))
        task.space.combine(state.move)
        if (prior := task.constraints.prior) is not None:
            prior.add_move(state.x, state.move, prior.weight / total)
        task.constraints.add_moves(state.x, state.move, 1 / total)
        state.value = state.error = task.constraints.last_error()


@dataclass(frozen=True)
class SequentialProjections(ProjectionMethod):
    """Equation (60): project onto each image in turn, and after each one onto the prior.

    With one image this is the Gerchberg-Saxton algorithm, and with several Misell's. A set's
    relaxation is `relaxation` times its weight relative to the largest.
    """

    relaxation: float = 1.0

    exact_error: ClassVar[bool] = False
    vectors: ClassVar[int] = 1

    def start(self, task: Task, x: Vector) -> State:
        return State(x, math.inf, math.inf)

    def step(self, task: Task, state: State) -> None:
        prior, x = task.constraints.prior, state.x
        unit = self.relaxation / max(each.weight for each in all_sets(task.constraints))
        if isinstance(task.constraints, Chained):
            task.constraints.move_in_turn(x, unit)
        else:
            for measurement in task.constraints.measurements:
                measurement.add_move(x, x, unit * measurement.weight)
                if prior is not None:
                    prior.add_move(x, x, unit * prior.weight)
        state.value = state.error = task.constraints.last_error()
