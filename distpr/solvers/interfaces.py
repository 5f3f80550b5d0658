"""What a method may ask of a problem, and what the loop asks of a method.

Every rank runs the same method on its share of each vector, and must make the same calls in the
same order. The numbers that come back are the same on every rank, so a method may branch on them.
"""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol, runtime_checkable

import numpy as np

Vector = np.ndarray
"""A rank's share of the unknown, as a complex array. Methods touch it only through a `Space`."""


class Space(Protocol):
    """The vectors of a problem's unknown, and the arithmetic on them, on any number of ranks.

    The space is real: factors are real numbers, and a complex sample counts as two coordinates.

    Attributes:
        rounding: the relative rounding error of the arithmetic, about 2e-16 in double precision.
    """

    rounding: float

    def new(self) -> Vector:
        """Return a vector of arbitrary content. For zeros, write `space.combine(space.new())`."""

    def release(self, *vectors: Vector) -> None:
        """Hand vectors back for `new` to reuse. They must not be used or released again."""

    def inner(self, *pairs: tuple[Vector, Vector]) -> np.ndarray:
        """Return inner products over all ranks, for the price of one reduction.

        Args:
            *pairs: each a tuple `(a, b)` of vectors.

        Returns:
            The real part of `sum(conj(a) * b)` for each pair, with the shape `[pair]`.
        """

    def combine(self, out: Vector, *terms: tuple[float, Vector]) -> Vector:
        """Set `out` to a linear combination of vectors, and return it.

        Args:
            out: the vector to overwrite. It may itself appear among the terms.
            *terms: each a tuple `(factor, vector)`. No terms give zero.
        """


class Evaluation(NamedTuple):
    """What an objective reports of one point, besides its gradient.

    Attributes:
        value: the objective's value, which a descent lowers.
        error: the relative amplitude residual, `|model - data| / |data|` over the measured pixels.
        curvature: a typical eigenvalue of the Hessian. Its inverse is a fair first step length.
    """

    value: float
    error: float
    curvature: float


Product = Callable[[Vector, Vector], None]
"""The product with a Hessian, called as `product(direction, out)`. Overwrites `out`."""


class Objective(Protocol):
    """The function that descent methods minimise: the misfit to the images, plus any priors."""

    def evaluate(self, x: Vector, gradient: Vector) -> Evaluation:
        """Compute the gradient at a point, and return the value, the error and the curvature.

        Args:
            x: the point, which is left unchanged.
            gradient: another vector, which is overwritten with the gradient.
        """

    def hessian(self, x: Vector) -> AbstractContextManager[Product]:
        """Return a context within which the Hessian at `x` can be applied.

        It yields `product(direction, out)`, which overwrites `out` with the Hessian times
        `direction`. Leave `x` unchanged meanwhile, and set `Method.holds_images`.
        """


class ConstraintSet(Protocol):
    """A set in which the answer should lie, such as the fields that fit one image.

    It is known by its projection `P`. Under a misfit or a prior that allows for noise, `P` is a
    proximity operator, which goes only part of the way.
    """

    @property
    def weight(self) -> float:
        """The set's weight beside the others. The weights need not sum to 1."""

    def add_move(self, x: Vector, out: Vector, factor: float) -> None:
        """Add `factor * (P(x) - x)`, a multiple of the move onto the set, to a vector.

        So `add_move(x, x, 1.0)` projects `x` in place, and `add_move(x, x, 2.0)` reflects it.

        Args:
            x: the point to project.
            out: the vector to add to, which may be `x`.
            factor: the multiple of the move.
        """


class Blend(NamedTuple):
    """The coefficients of one step of a method on two sets, the measurement `B` and another, `A`.

    From `u`, with `v = P_B(u)`, the step leads to `x u + y v + outer P_A(inner_x u + inner_y v)`.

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
    """What the saddle-point methods need of a support `A` and a measured modulus `B`."""

    def prepare(self, directions: int) -> None:
        """Compile what a search along this many directions needs."""

    def directions(self, x: Vector, inward: Vector, outward: Vector) -> Any:
        """Set the two to `P_A (P_B - I) x` and `(P_A - I) P_B x`, and return `transform(x)`."""

    def transform(self, x: Vector) -> Any:
        """Return the Fourier transform of `x`, in the form that `restricted` takes."""

    def release(self, *transforms: Any) -> None:
        """Hand back transforms that are no longer needed."""

    def restricted(
        self, point: Any, directions: list[Any]
    ) -> Callable[[np.ndarray, bool], tuple[np.ndarray, np.ndarray]]:
        """Return the derivatives of the squared distance to `B` at `point + tau . directions`."""


class Refinement(Protocol):
    """A prior that follows the iterate, such as a support under shrinkwrap."""

    def begin(self, mask: np.ndarray | None) -> np.ndarray:
        """Go on from a run's stored mask, or else from the first. Returns the one in force."""

    def refine(self, x: Vector, iteration: int) -> None:
        """Update that mask in place, if it is due."""


class Constraints(Protocol):
    """A problem as projection methods see it: a set for each image, and perhaps a prior."""

    @property
    def saddle(self) -> Saddle | None:
        """What the saddle-point methods need, or None if the problem does not suit them."""

    @property
    def fused(self) -> Callable[[Vector, Blend], float] | None:
        """A quicker step on two sets, or None if the problem has none.

        `fused(x, blend)` steps in place, and returns a bound on the error of `P_A(P_B(x))`.
        """

    @property
    def prior(self) -> ConstraintSet | None:
        """The set for a support, an amplitude or the like; None if the space enforces all."""

    @property
    def measurements(self) -> Sequence[ConstraintSet]:
        """For each image, the set of the unknowns that reproduce it."""

    def add_moves(self, x: Vector, out: Vector, factor: float) -> None:
        """Add the moves onto all the measurements' sets, more quickly than one by one.

        Args:
            x: the point to project.
            out: the vector to add to, which must not be `x`.
            factor: each move is multiplied by this and by its set's weight.
        """

    def last_error(self) -> float:
        """Return, without a transform, the error of the points that were last projected.

        After `add_moves` that is the error of its `x`. If the points differ, it is an estimate.
        """

    def error_across(self, squared_gap: float) -> float:
        """Estimate, without a transform, the error of a point near the last projections.

        Args:
            squared_gap: its squared distance from the last projections onto the measurements.
        """


@runtime_checkable
class Chained(Protocol):
    """Constraints that can visit all their sets in turn more quickly than one by one."""

    def move_in_turn(self, x: Vector, factor: float) -> None:
        """Move `x`, in place, toward each measurement's set, and after each toward the prior's.

        Each move is multiplied by `factor` and by its set's weight.
        """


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

    def parameters(self, vector: Vector) -> np.ndarray:
        """Return the parameters within a vector, with the shape `[parameter]`."""

    def vector(self, parameters: np.ndarray) -> Vector:
        """Return a new vector that holds these parameters, and is zero otherwise."""

    def normal_matrix(self, x: Vector) -> np.ndarray:
        """Return their Hessian at `x`, without the terms that vanish at a perfect fit."""

    def room(self, x: Vector) -> tuple[np.ndarray, np.ndarray]:
        """Return the lowest and the highest step from `x` that keep each parameter in bounds."""

    def negligible(self, value: float) -> float:
        """A decrease from this value that is not worth a step."""


@runtime_checkable
class Screening(Protocol):
    """A task that finds outliers: the pixels that no light explains."""

    def review(self, x: Vector) -> list[list[int]]:
        """Return each image's outliers at `x`. An empty list stands for the task's first ones."""

    def adopt(self, outliers: list[list[int]]) -> None:
        """Leave just these outliers out of the objective."""


class Task(Protocol):
    """A problem as methods see it, whatever its kind.

    A descent method uses `space` and `objective`, and a projection method `space` and
    `constraints`. The other members mostly serve the loop that runs the method.
    """

    @property
    def space(self) -> Space:
        """The vectors of the unknown, and the arithmetic on them."""

    @property
    def objective(self) -> Objective:
        """The function to minimise, with its gradient and Hessian."""

    @property
    def constraints(self) -> Constraints:
        """The sets to project onto. A problem that has none raises `InputError`."""

    @property
    def refinement(self) -> Refinement | None:
        """A prior that the loop updates between iterations, such as shrinkwrap's, or None."""

    @property
    def least_gain(self) -> float:
        """A floor on the default of `solver.stall`, the relative gain that counts as progress."""

    @property
    def smooth(self) -> bool:
        """Whether the objective holds every constraint, so that a descent can keep to them."""

    @property
    def discrepancy(self) -> Discrepancy | None:
        """The rule that stops a run at the level of the noise, or None if it does not apply."""

    def error(self, x: Vector) -> float:
        """Return the exact `Evaluation.error` at `x`, which costs a transform for each image."""

    def cost(self) -> tuple[int, int]:
        """Return the number of evaluations, and that of FFTs, made so far."""


@dataclass
class State:
    """Everything that a method carries from one iteration to the next.

    To carry more, derive a dataclass from this one. Checkpoints store its fields, so they must be
    plain values: numbers, small real arrays, vectors, and lists of them. Every complex array counts
    as a vector, and is released when the method ends. All else must be the same on every rank.

    Attributes:
        x: the iterate.
        value: what the method lowers. The rule on stalls watches it.
        error: the answer's relative amplitude residual, which is compared with the tolerance. Like
            `value`, it may be infinite until the first step.
    """

    x: Vector
    value: float
    error: float


@dataclass(frozen=True)
class Method:
    """The base class of iterative methods.

    Derive a frozen dataclass, write `start` and `step`, and pass the class to `register_method`.
    Its fields are the method's parameters, as in the recipe `lbfgs[memory=8]`. Whatever changes
    during a run belongs in the `State`. The loop sees to stopping, histories and checkpoints.

    Attributes:
        exact_error: False if `State.error` is only an estimate, which the loop must then check.
        wanders: whether the value may rest or rise for long, so that no stall ends the run.
        vectors_per_plane: the vectors that it holds for each image, on top of `vectors`.
        holds_images: whether it also needs the memory for a complex field in each image's plane.
    """

    exact_error: ClassVar[bool] = True
    wanders: ClassVar[bool] = False
    vectors_per_plane: ClassVar[int] = 0
    holds_images: ClassVar[bool] = False

    @property
    def vectors(self) -> int:
        """The most vectors that the method holds at once, for the forecast of memory."""
        return 4

    def prepare(self, task: Task) -> None:
        """Before any run, check the task and compile what only this method needs.

        Raises:
            InputError: if the method cannot solve this task.
        """

    def start(self, task: Task, x: Vector) -> State:
        """Return the first `State`. It is not called when a run resumes from a stored one.

        Args:
            task: the problem to be solved.
            x: the first guess, or the previous method's answer. The state takes this vector over.
        """
        raise NotImplementedError

    def step(self, task: Task, state: Any) -> None:
        """Advance the state by one iteration, in place, with its `value` and `error`.

        Args:
            task: the problem to be solved.
            state: what `start` returned, as earlier steps have left it.

        Raises:
            Halt: if one of distpr's own methods can go no further. It leaves the state at its best
                point. A user's method leaves the state as it is, and the run then ends as stalled.
        """
        raise NotImplementedError

    def answer(self, task: Task, state: Any) -> Vector:
        """Return the solution that a state stands for, leaving the state unchanged.

        Override this where the iterate is not the solution, as in Douglas-Rachford splitting.

        Returns:
            Either `state.x` itself, as by default, or a new vector, which the caller releases.
        """
        return state.x
