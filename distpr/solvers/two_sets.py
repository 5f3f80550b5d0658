"""What the methods on two sets share. `B` is the first measurement, and `A` the other set."""

import math
from dataclasses import dataclass
from typing import ClassVar

from distpr.errors import InputError
from distpr.solvers.interfaces import Blend, ConstraintSet, Method, State, Task, Vector
from distpr.solvers.projections import all_sets, projected


def two_sets(task: Task) -> tuple[ConstraintSet, ConstraintSet]:
    """Return `A`, which is the prior or else the last measurement, and `B`, the first one."""
    constraints = task.constraints
    return constraints.prior or constraints.measurements[-1], constraints.measurements[0]


@dataclass(frozen=True)
class TwoSetMethod(Method):
    """The base of the methods on two sets, most of which differ only in their `blend`.

    The iterate is not the answer. That is its projection onto `B`, and then onto the prior.
    """

    exact_error: ClassVar[bool] = False
    wanders: ClassVar[bool] = True
    vectors: ClassVar[int] = 3

    @property
    def blend(self) -> Blend:
        raise NotImplementedError

    def prepare(self, task: Task) -> None:
        if (sets := len(all_sets(task.constraints))) != 2:
            raise InputError(
                f"This method works on two constraint sets, and the problem has {sets}: one for "
                "each image, and one for a known amplitude or support. Use ppxa or averaged."
            )

    def start(self, task: Task, x: Vector) -> State:
        return State(x, math.inf, math.inf)

    def step(self, task: Task, state: State) -> None:
        fused = task.constraints.fused
        error = fused(state.x, self.blend) if fused else self._blend(task, state.x, self.blend)
        state.value = state.error = error

    def _blend(self, task: Task, x: Vector, blend: Blend) -> float:
        """Take the step in place, by separate projections, and return an estimate of the error."""
        space, (a, b) = task.space, two_sets(task)
        with (
            projected(space, b, (1, x)) as y,
            projected(space, a, (blend.inner_x, x), (blend.inner_y, y)) as z,
        ):
            space.combine(x, (blend.x, x), (blend.y, y), (blend.outer, z))
            if a is task.constraints.prior:
                within_prior(task, space.combine(z, (1, y)))
            space.combine(z, (1, z), (-1, y))
            return task.constraints.error_across(space.inner((z, z))[0])

    def answer(self, task: Task, state: State) -> Vector:
        y = task.space.combine(task.space.new(), (1, state.x))
        two_sets(task)[1].add_move(y, y, 1.0)
        return within_prior(task, y)


def within_prior(task: Task, x: Vector) -> Vector:
    """Project `x` onto the prior in place, if there is one, and return it."""
    if task.constraints.prior is not None:
        task.constraints.prior.add_move(x, x, 1.0)
    return x
