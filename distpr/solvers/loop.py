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
from distpr.solvers.recipe import Stage, build_stages, parse_recipe
from distpr.solvers.stopping import Halt, StopReason, StopRules, has_settled

MOST_REPEATS = 2
PACE_SPAN = 2


@dataclass
class Run:
    """Everything about a run in progress, as a plain value."""

    state: State
    stage: int = -1
    best_values: list[float] = field(default_factory=list)
    """The lowest value so far, after each iteration of the current stage."""
    errors: list[float] = field(default_factory=list)
    """The error after each iteration of the whole recipe."""
    approach: list[float] = field(default_factory=list)
    """The same for the simpler problems that gave the first guess."""
    gauged: list[float] = field(default_factory=list)
    """What the loop's gauge read, at the start and after each iteration."""
    evaluations: int = 0
    ffts: int = 0
    seconds: float = 0.0
    next_look: list[float] = field(default_factory=lambda: [math.inf, 0])
    """The discrepancy is next worth its cost below this error, or at this iteration."""
    mask: np.ndarray | None = None
    """The support, where the run changes it."""
    outliers: list[list[int]] = field(default_factory=list)
    repeats: int = 0
    """How often the last stage has been run again, because it ended with other outliers."""
    choices: dict[str, Any] = field(default_factory=dict)
    """What the model chose from the data on the way to the first guess, such as its basis."""

    @classmethod
    def at(cls, x: Vector) -> "Run":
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


@dataclass(frozen=True)
class Loop:
    """Runs a recipe on a task. The observer sees the run before each iteration."""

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
        while (stage := self._next_stage(run, reason := self._finish_stage(run))) is not None:
            self._enter_stage(run, stage)
        self._keep_only_the_answer(run)
        if reason is not StopReason.TOLERANCE:
            self._measure_exactly(run, is_answer=True)
        return reason

    def _next_stage(self, run: Run, reason: StopReason) -> int | None:
        if reason in (StopReason.TOLERANCE, StopReason.DISCREPANCY, StopReason.DIVERGED):
            return None
        if run.iterations >= self.rules.iterations:
            return None
        if run.stage + 1 < len(self.stages):
            self._screen(run)
            return run.stage + 1
        run.repeats += 1
        return run.stage if run.repeats <= MOST_REPEATS and self._screen(run) else None

    def _screen(self, run: Run) -> bool:
        """Whether the outliers have changed."""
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
        state = run.state
        with self._charged_to(run):
            x = self.stages[run.stage].method.answer(self.task, state)
        self.task.space.release(*(each for each in vectors_of(state) if each is not x))
        run.state = State(x, state.value, state.error)

    def _finish_stage(self, run: Run) -> StopReason:
        method = self.stages[run.stage].method
        while (reason := self._reason_to_stop(run)) is None:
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
        """A descent needs an objective that stays as it is."""
        refinement = self.task.refinement
        if refinement is not None and not isinstance(run.state, Point):
            refinement.refine(run.state.x, run.iterations)

    def _read_gauge(self, run: Run) -> None:
        """It only watches, so the run is not charged for it."""
        if self.gauge is not None:
            with self._answer(run) as x:
                run.gauged.append(self.gauge(x))

    def _reason_to_stop(self, run: Run) -> StopReason | None:
        if math.isnan(run.state.error) or (run.best_values and math.isinf(run.state.error)):
            return StopReason.DIVERGED
        if self._is_within_tolerance(run):
            return StopReason.TOLERANCE
        if self._has_reached_the_noise(run):
            return StopReason.DISCREPANCY
        stage_is_over = len(run.best_values) >= (self.stages[run.stage].iterations or math.inf)
        if stage_is_over or run.iterations >= self.rules.iterations:
            return StopReason.ITERATIONS
        pace, values = self.stages[run.stage].pace, run.best_values
        if (
            pace
            and len(values) > PACE_SPAN
            and values[-1] > pace**PACE_SPAN * values[-1 - PACE_SPAN]
        ):
            return StopReason.STALLED
        if not self.stages[run.stage].method.wanders and self.rules.has_stalled(run.best_values):
            return StopReason.STALLED
        if isinstance(run.state, Point):
            return self.rules.small_change(run.best_values, run.state.stride)
        return None

    def _is_within_tolerance(self, run: Run) -> bool:
        if run.state.error < self.rules.tolerance:
            self._measure_exactly(run)
        return run.state.error < self.rules.tolerance

    def _has_reached_the_noise(self, run: Run) -> bool:
        """The ratio costs transforms. It is asked again halfway to 1, or a while later."""
        rule, error = self.task.discrepancy, run.state.error
        if rule is None or not run.errors or error >= rule.reach:
            return False
        if error >= run.next_look[0] and run.iterations < run.next_look[1]:
            return False
        if rule.waits and not has_settled(run.errors):
            return False
        with self._charged_to(run), self._answer(run) as x:
            ratio = rule.ratio(x)
        run.next_look = [error / ratio**0.25, 1.2 * run.iterations + 2]
        return ratio <= 1

    @contextmanager
    def _answer(self, run: Run) -> Iterator[Vector]:
        x = self.stages[run.stage].method.answer(self.task, run.state)
        yield x
        if x is not run.state.x:
            self.task.space.release(x)

    def _measure_exactly(self, run: Run, *, is_answer: bool = False) -> None:
        if self.exact and not self.stages[run.stage].method.exact_error:
            answer = nullcontext(run.state.x) if is_answer else self._answer(run)
            with self._charged_to(run), answer as x:
                run.state.error = self.task.error(x)
            if run.errors:
                run.errors[-1] = run.state.error

    @contextmanager
    def _charged_to(self, run: Run) -> Iterator[None]:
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
    """A short run within another's preparation. Unless `exact`, its error is only an estimate.

    Its history is added to `errors`.
    """
    run, stages = Run.at(x), build_stages(parse_recipe(recipe), parameters)
    with np.errstate(all="ignore"):
        Loop(task, stages, StopRules(1000, tolerance), exact=exact).finish(run)
    if errors is not None:
        errors += run.errors
    return run.state
