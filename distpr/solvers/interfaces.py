"""What a method may ask of a problem, and what the loop asks of a method."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol, runtime_checkable

import numpy as np

Vector = np.ndarray
"""A rank's share of a field. Methods touch it only through a `Space`."""


class Space(Protocol):
    rounding: float

    def new(self) -> Vector:
        """A vector of arbitrary content; a released one if there is any."""

    def release(self, *vectors: Vector) -> None: ...

    def inner(self, *pairs: tuple[Vector, Vector]) -> np.ndarray:
        """The real inner product of each pair, all for the price of one reduction."""

    def combine(self, out: Vector, *terms: tuple[float, Vector]) -> Vector:
        """Set `out` to a sum of `factor * vector`, in which it may itself appear, and return it."""


class Evaluation(NamedTuple):
    value: float
    error: float
    """The relative amplitude residual over the measured pixels."""
    curvature: float
    """A typical eigenvalue of the Hessian: its inverse is a fair first step."""


Product = Callable[[Vector, Vector], None]
"""Called as `product(direction, out)`. Overwrites `out`."""


class Objective(Protocol):
    def evaluate(self, x: Vector, gradient: Vector) -> Evaluation:
        """The value at `x`. Overwrites `gradient`."""

    def hessian(self, x: Vector) -> AbstractContextManager[Product]:
        """The product with the Hessian at `x`, for as long as the context lasts."""


class ConstraintSet(Protocol):
    @property
    def weight(self) -> float: ...

    def add_move(self, x: Vector, out: Vector, factor: float) -> None:
        """Add `factor * (P(x) - x)` to `out`, which may be `x`."""


class Blend(NamedTuple):
    """The step `x u + y v + outer P_A(inner_x u + inner_y v)` from `u`, where `v = P_B(u)`.

    If `strict`, the last term is instead `outer (inner_x u + inner_y v)` at the pixels where `v`
    itself meets the constraint, and zero elsewhere. On a subspace the two are the same.
    """

    x: float
    y: float
    outer: float
    inner_x: float
    inner_y: float
    strict: bool = False


class Saddle(Protocol):
    """A support that is a subspace, and a modulus whose transform is linear along any plane."""

    def prepare(self, directions: int) -> None: ...

    def directions(self, x: Vector, inward: Vector, outward: Vector) -> Any:
        """Overwrite them with `P_A (P_B - I) x` and `(P_A - I) P_B x`. Returns `transform(x)`."""

    def transform(self, x: Vector) -> Any: ...

    def release(self, *transforms: Any) -> None: ...

    def restricted(
        self, point: Any, directions: list[Any]
    ) -> Callable[[np.ndarray, bool], tuple[np.ndarray, np.ndarray]]:
        """The derivatives of the squared distance to `B` at `point + tau . directions`."""


class Refinement(Protocol):
    """A prior that follows the iterate, such as a support under shrinkwrap."""

    def begin(self, mask: np.ndarray | None) -> np.ndarray:
        """Go on from a run's stored mask, or else from the first. Returns the one in force."""

    def refine(self, x: Vector, iteration: int) -> None:
        """Update that mask in place, if it is due."""


class Constraints(Protocol):
    @property
    def saddle(self) -> Saddle | None: ...

    @property
    def fused(self) -> Callable[[Vector, Blend], float] | None:
        """Takes a blended step in one pass, and returns a bound on the error of `P_A(v)`."""

    @property
    def prior(self) -> ConstraintSet | None:
        """What is known of the unknown itself, beyond what the space already enforces."""

    @property
    def measurements(self) -> Sequence[ConstraintSet]: ...

    def add_moves(self, x: Vector, out: Vector, factor: float) -> None:
        """Add to `out` every measurement's move from `x`, times its weight and `factor`.

        This is quicker than one by one, because ranks can share the planes. `out` is not `x`.
        """

    def last_error(self) -> float:
        """The error, from the points that were last projected onto each measurement."""

    def error_across(self, squared_gap: float) -> float:
        """About the error of a point that lies so far from the measurements' last projections."""


class Discrepancy(Protocol):
    """Morozov's principle: a fit closer than the noise allows is a fit to the noise."""

    @property
    def reach(self) -> float:
        """An error above which the ratio is surely over 1."""

    @property
    def waits(self) -> bool:
        """Whether the run must settle first, because the field improves well past the ratio 1."""

    def ratio(self, x: Vector) -> float:
        """The squared residual at `x`, over what the noise explains."""


@runtime_checkable
class Parametric(Protocol):
    """A task with a few real parameters among a vector's unknowns."""

    def parameters(self, vector: Vector) -> np.ndarray: ...

    def vector(self, parameters: np.ndarray) -> Vector:
        """A new one, which is zero otherwise."""

    def normal_matrix(self, x: Vector) -> np.ndarray:
        """The objective's Hessian by them, without the terms that vanish at a perfect fit."""

    def room(self, x: Vector) -> tuple[np.ndarray, np.ndarray]:
        """The lowest and the highest step from `x` that keeps each within its bounds."""

    def negligible(self, value: float) -> float:
        """A decrease from this value that is not worth a step."""


@runtime_checkable
class Screening(Protocol):
    """A task that finds the pixels which no light explains, as a list of numbers for each image."""

    def review(self, x: Vector) -> list[list[int]]:
        """An empty list stands for those that the task began with."""

    def adopt(self, outliers: list[list[int]]) -> None:
        """Leave just these out of the objective."""


class Task(Protocol):
    """A problem as methods see it."""

    @property
    def space(self) -> Space: ...

    @property
    def objective(self) -> Objective: ...

    @property
    def constraints(self) -> Constraints: ...

    @property
    def refinement(self) -> Refinement | None: ...

    @property
    def least_gain(self) -> float:
        """What the rule on stalls should ask for, unless the user has said."""

    @property
    def smooth(self) -> bool:
        """Whether the objective holds every constraint, so that a descent can keep to them."""

    @property
    def discrepancy(self) -> Discrepancy | None:
        """None if that rule is not to stop the run."""

    def error(self, x: Vector) -> float:
        """The relative amplitude residual at `x`."""

    def cost(self) -> tuple[int, int]:
        """The evaluations and the FFTs made so far."""


@dataclass
class State:
    """Where a method stands. A plain value: numbers, small real arrays, vectors, lists of them."""

    x: Vector
    value: float
    """What the method lowers; the stall rule watches it."""
    error: float


@dataclass(frozen=True)
class Method:
    """Its fields are the method's parameters, named as in `[solver]`."""

    exact_error: ClassVar[bool] = True
    """False where `State.error` is only an estimate of the answer's error."""
    wanders: ClassVar[bool] = False
    """Whether the error may rest or rise for long before it falls, so that no stall counts."""
    vectors_per_plane: ClassVar[int] = 0
    holds_images: ClassVar[bool] = False
    """Whether it also needs the memory for a complex field in the plane of each image."""

    @property
    def vectors(self) -> int:
        """The most that the method holds at once, for the forecast of memory."""
        return 4

    def prepare(self, task: Task) -> None:
        """Before any run: compile what only this method needs, or raise `InputError`."""

    def start(self, task: Task, x: Vector) -> State:
        """The state at `x`, which it takes over."""
        raise NotImplementedError

    def step(self, task: Task, state: Any) -> None:
        """Advance the state by one iteration, or raise `Halt` and leave it at its best point."""
        raise NotImplementedError

    def answer(self, task: Task, state: Any) -> Vector:
        """The field that the state stands for: its own iterate, or else a new vector."""
        return state.x
