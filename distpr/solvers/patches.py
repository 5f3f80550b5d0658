"""A method for problems that fall apart into pieces, each solved on its own."""

import math
from dataclasses import dataclass
from typing import ClassVar, Protocol, runtime_checkable

from distpr.errors import InputError
from distpr.solvers.interfaces import Method, State, Task, Vector
from distpr.solvers.stopping import Halt, StopReason


@runtime_checkable
class Piecewise(Protocol):
    """A task whose pieces do not depend on each other."""

    @property
    def pieces(self) -> int:
        """How many there are."""

    @property
    def is_more_at_hand(self) -> bool:
        """Whether the next piece is already solved, though it is not yet in the vector."""

    def solve_more(self, x: Vector) -> bool:
        """Solve the next of the pieces that are left, in place. False if none was left."""


@dataclass(frozen=True)
class Patches(Method):
    """An iteration solves one patch of a scene, so a checkpoint keeps those that are done."""

    vectors: ClassVar[int] = 1
    wanders: ClassVar[bool] = True

    def prepare(self, task: Task) -> None:
        if not isinstance(task, Piecewise):
            raise InputError('The method patches is for source.kind = "scene". Use auto.')

    def start(self, task: Task, x: Vector) -> State:
        return State(x, math.inf, task.error(x))

    def step(self, task: Task, state: State) -> None:
        if not (isinstance(task, Piecewise) and task.solve_more(state.x)):
            raise Halt(StopReason.STALLED)
        state.value = state.error = task.error(state.x)
