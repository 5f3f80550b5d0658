"""The one loop that runs every method."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any

import numpy as np

from distpr.solvers.descent import Point
from distpr.solvers.interfaces import Screening, State, Task, Vector
from distpr.solvers.patches import Piecewise
from distpr.solvers.recipe import Stage, build_stages, parse_recipe
from distpr.solvers.stopping import Flawed, Halt, StopReason, StopRules, has_settled

MOST_REPEATS = 2
"""How often the last stage may run again with other outliers, which need never settle."""
PACE_SPAN = 2
"""The iterations over which a stage's pace is averaged, so that one poor step does not end it."""
SHORT_RUN_ITERATIONS = 1000
"""The cap on `run_recipe`, for recipes that set no count of their own."""


@dataclass
class Run:
    """Everything about a run in progress, as a plain value."""

    state: State
    stage: int = -1
    """The index of the recipe's current stage, or -1 before the first."""
    best_values: list[float] = field(default_factory=list)
    """The lowest value so far, after each iteration of the current stage."""
    errors: list[float] = field(default_factory=list)
    """The error after each iteration of the whole recipe."""
    approach: list[float] = field(default_factory=list)
    """The error after each iteration on the simpler problems that gave the first guess."""
    gauged: list[float] = field(default_factory=list)
    """What the loop's gauge read, at the start and after each iteration."""
    evaluations: int = 0
    ffts: int = 0
    seconds: float = 0.0
    next_look: list[float] = field(default_factory=lambda: [math.inf, 0])
    """`[error, iteration]`: the discrepancy is next checked below the one, or at the other."""
    mask: np.ndarray | None = None
    """The support, where the run changes it."""
    outliers: list[list[int]] = field(default_factory=list)
    repeats: int = 0
    """How often the last stage has been run again, because it ended with other outliers."""
    choices: dict[str, Any] = field(default_factory=dict)
    """What the model chose from the data on the way to the first guess, such as its basis."""

    @classmethod
    def at(cls, x: Vector) -> "Run":
        """Return a run that has yet to begin, from the first guess `x`."""
        return cls(State(x, math.inf, math.inf))

    @property
    def iterations(self) -> int:
        return len(self.errors)


def vectors_of(value: object) -> Iterator[Vector]:
    """The distributed arrays within a state: all the complex ones."""
    if is_dataclass(value):
        value = [getattr(value, each.name) for each in fields(value) if each.compare]
    if isinstance(value, list):
        for item in value:
            yield from vectors_of(item)
    elif isinstance(value, np.ndarray) and np.iscomplexobj(value):
        yield value


def _has_diverged(run: Run) -> bool:
    """Whether the error is not finite. Before a stage's first step, infinity means unknown."""
    has_stepped = bool(run.best_values)
    return math.isnan(run.state.error) or (has_stepped and math.isinf(run.state.error))


def _is_slower_than(pace: float | None, best_values: Sequence[float]) -> bool:
    """Whether the last iterations each left, on average, more than the share `pace` of a value."""
    if not pace or len(best_values) <= PACE_SPAN:
        return False
    return best_values[-1] > pace**PACE_SPAN * best_values[-1 - PACE_SPAN]


@dataclass(frozen=True)
class Loop:
    """Runs a recipe on a task.

    Attributes:
        observe: sees the run before each iteration, to show progress or to save it.
        gauge: a number to record of each iteration's answer, such as its distance from the truth.
        exact: whether to measure the answer's error where a method only estimates it.
    """

    task: Task
    stages: Sequence[Stage]
    rules: StopRules
    observe: Callable[[Run], None] = lambda run: None
    gauge: Callable[[Vector], float] | None = None
    exact: bool = True

    def finish(self, run: Run) -> StopReason:
        """Carry a new or resumed run to its end. Then its state holds the answer and its error."""
        if (refinement := self.task.refinement) is not None:
            run.mask = refinement.begin(run.mask)
        if isinstance(self.task, Screening):
            self.task.adopt(run.outliers)
        if run.stage < 0:
            self._enter_stage(run, 0)
            self._read_gauge(run)
        reason = self._finish_stage(run)
        while (stage := self._next_stage(run, reason)) is not None:
            self._enter_stage(run, stage)
            reason = self._finish_stage(run)
        self._keep_only_the_answer(run)
        if reason is not StopReason.TOLERANCE:
            self._measure_exactly(run, is_answer=True)
        return reason

    def _next_stage(self, run: Run, reason: StopReason) -> int | None:
        """Return the stage to run after one that ended for this reason, or None to stop."""
        if reason in (StopReason.TOLERANCE, StopReason.DISCREPANCY, StopReason.DIVERGED):
            return None
        if run.iterations >= self.rules.iterations:
            return None
        if run.stage + 1 < len(self.stages):
            self._review_outliers(run)
            return run.stage + 1
        run.repeats += 1
        return run.stage if run.repeats <= MOST_REPEATS and self._review_outliers(run) else None

    def _review_outliers(self, run: Run) -> bool:
        """Find and leave out the outliers at the iterate. Returns whether they have changed."""
        if not isinstance(screening := self.task, Screening):
            return False
        with self._charged_to(run):
            earlier, run.outliers = run.outliers, screening.review(run.state.x)
        screening.adopt(run.outliers)
        return run.outliers != earlier and any(run.outliers + earlier)

    def _enter_stage(self, run: Run, stage: int) -> None:
        if run.stage >= 0:
            self._keep_only_the_answer(run)
        run.stage, run.best_values = stage, []
        with self._charged_to(run):
            run.state = self.stages[run.stage].method.start(self.task, run.state.x)

    def _keep_only_the_answer(self, run: Run) -> None:
        """Replace the method's state by a plain one at its answer, and release the rest."""
        state = run.state
        with self._charged_to(run):
            x = self.stages[run.stage].method.answer(self.task, state)
        self.task.space.release(*(each for each in vectors_of(state) if each is not x))
        run.state = State(x, state.value, state.error)

    def _finish_stage(self, run: Run) -> StopReason:
        method = self.stages[run.stage].method
        piecewise = self.task if isinstance(self.task, Piecewise) else None
        while (reason := self._reason_to_stop(run)) is None:
            # A run that stopped now would lose what the other ranks have solved ahead.
            if piecewise is None or not piecewise.is_more_at_hand:
                self.observe(run)
            try:
                with self._charged_to(run):
                    self._refine(run)
                    method.step(self.task, run.state)
            except Halt as halt:
                return halt.reason
            run.errors.append(run.state.error)
            run.best_values.append(min([*run.best_values[-1:], run.state.value]))
            self._read_gauge(run)
        return reason

    def _refine(self, run: Run) -> None:
        """Update a prior that follows the iterate, unless a descent needs a fixed objective."""
        refinement = self.task.refinement
        if refinement is not None and not isinstance(run.state, Point):
            refinement.refine(run.state.x, run.iterations)

    def _read_gauge(self, run: Run) -> None:
        """Record the gauge's reading. It only watches, so the run is not charged for it."""
        if self.gauge is not None:
            with self._answer(run) as x:
                run.gauged.append(self.gauge(x))

    def _reason_to_stop(self, run: Run) -> StopReason | None:
        if _has_diverged(run):
            return StopReason.DIVERGED
        if self._is_within_tolerance(run):
            return StopReason.TOLERANCE
        if self._has_reached_the_noise(run):
            return StopReason.DISCREPANCY
        stage = self.stages[run.stage]
        stage_is_over = len(run.best_values) >= (stage.iterations or math.inf)
        if stage_is_over or run.iterations >= self.rules.iterations:
            return StopReason.ITERATIONS
        if _is_slower_than(stage.pace, run.best_values):
            return StopReason.STALLED
        if not stage.method.wanders and self.rules.has_stalled(run.best_values):
            return StopReason.STALLED
        if isinstance(self.task, Flawed) and self.task.has_given_out(run.errors):
            return StopReason.STALLED
        if isinstance(run.state, Point) and not stage.method.wanders:
            return self.rules.small_change(run.best_values, run.state.stride)
        return None

    def _is_within_tolerance(self, run: Run) -> bool:
        """Whether the error is under the tolerance. An estimate is first checked exactly."""
        if run.state.error < self.rules.tolerance:
            self._measure_exactly(run)
        return run.state.error < self.rules.tolerance

    def _has_reached_the_noise(self, run: Run) -> bool:
        """Whether the discrepancy principle says to stop."""
        rule, error = self.task.discrepancy, run.state.error
        if rule is None or not run.errors or error >= rule.reach:
            return False
        due_below_error, due_at_iteration = run.next_look
        if error >= due_below_error and run.iterations < due_at_iteration:
            return False
        if rule.waits and not has_settled(run.errors):
            return False
        with self._charged_to(run), self._answer(run) as x:
            ratio = rule.ratio(x)
        # The ratio costs transforms, so it is next taken halfway to 1 on a logarithmic scale (it
        # goes as the error squared), or once the run is a fifth longer.
        run.next_look = [error / ratio**0.25, 1.2 * run.iterations + 2]
        return ratio <= 1

    @contextmanager
    def _answer(self, run: Run) -> Iterator[Vector]:
        """Lend the current answer, and release it afterwards if it is a new vector."""
        x = self.stages[run.stage].method.answer(self.task, run.state)
        yield x
        if x is not run.state.x:
            self.task.space.release(x)

    def _measure_exactly(self, run: Run, *, is_answer: bool = False) -> None:
        """Replace an estimated error by the true one. `is_answer` says that `x` is the answer."""
        if self.exact and not self.stages[run.stage].method.exact_error:
            answer = nullcontext(run.state.x) if is_answer else self._answer(run)
            with self._charged_to(run), answer as x:
                run.state.error = self.task.error(x)
            if run.errors:
                run.errors[-1] = run.state.error

    @contextmanager
    def _charged_to(self, run: Run) -> Iterator[None]:
        """Add the evaluations, FFTs and seconds that are spent within to the run's totals."""
        (evaluations, ffts), began = self.task.cost(), time.perf_counter()
        try:
            yield
        finally:
            evaluations_now, ffts_now = self.task.cost()
            run.evaluations += evaluations_now - evaluations
            run.ffts += ffts_now - ffts
            run.seconds += time.perf_counter() - began


def run_recipe(
    task: Task,
    recipe: str,
    x: Vector,
    tolerance: float = 1e-7,
    *,
    exact: bool = True,
    errors: list[float] | None = None,
    **parameters: int,
) -> State:
    """Run a short recipe from `x`, within another run's preparation, and return its last state.

    Unless `exact`, the state's error may be only an estimate. The history is added to `errors`.
    `parameters` go to the methods that have such fields.
    """
    run, stages = Run.at(x), build_stages(parse_recipe(recipe), parameters)
    with np.errstate(all="ignore"):
        Loop(task, stages, StopRules(SHORT_RUN_ITERATIONS, tolerance), exact=exact).finish(run)
    if errors is not None:
        errors += run.errors
    return run.state
