"""Methods that reach their answer in one step, by a filter of the images."""

import math
from dataclasses import dataclass
from typing import ClassVar, Protocol, runtime_checkable

from distpr.errors import InputError
from distpr.solvers.interfaces import Method, State, Task, Vector
from distpr.solvers.stopping import Halt, StopReason


@runtime_checkable
class Filtering(Protocol):
    """A task that has direct methods."""

    def filtered(self, name: str) -> Vector:
        """Return the answer of the method with this name, as a new vector."""


@dataclass(frozen=True)
class Direct(Method):
    """The base of those methods. They ignore their start, and can be another method's."""

    name: ClassVar[str]
    vectors: ClassVar[int] = 2

    def prepare(self, task: Task) -> None:
        if not isinstance(task, Filtering):
            raise InputError(
                f'The method {self.name} is for kind = "holography", with object.delta_beta.'
            )

    def start(self, task: Task, x: Vector) -> State:
        return State(x, math.inf, math.inf)

    def step(self, task: Task, state: State) -> None:
        if not isinstance(task, Filtering) or math.isfinite(state.value):
            raise Halt(StopReason.DIRECT)
        task.space.release(state.x)
        state.x = task.filtered(self.name)
        state.value = state.error = task.error(state.x)


class Paganin(Direct):
    """Paganin's method: for any object of one material, while it shows one fringe at an edge."""

    name = "paganin"


class ContrastTransfer(Direct):
    """The inverse of the contrast transfer function: for a weak object, at any distance."""

    name = "ctf"
