"""The one loop that runs every method."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, is_dataclass

import numpy as np

from distpr.solvers.interfaces import State, Task, Vector
from distpr.solvers.recipe import Stage
from distpr.solvers.stopping import Halt, StopReason, StopRules


@dataclass
class Run:
    """Everything about a run in progress, as a plain value."""

    state: State
    stage: int = -1
    best_values: list[float] = field(default_factory=list)
    """The lowest value so far, after each iteration of the current stage."""
    errors: list[float] = field(default_factory=list)
    """The error after each iteration of the whole recipe."""
    evaluations: int = 0
    ffts: int = 0
    seconds: float = 0.0

    @classmethod
    def at(cls, x: Vector) -> "Run":
        return cls(State(x, math.inf, math.inf))

    @property
    def iterations(self) -> int:
        return len(self.errors)


def vectors_of(value: object) -> Iterator[Vector]:
    """The distributed arrays within a state: all the complex ones."""
    if is_dataclass(value):
        value = [getattr(value, each.name) for each in fields(value)]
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

    def finish(self, run: Run) -> StopReason:
        """Carry a new or resumed run to its end. Then its state holds the answer and its error."""
        if run.stage < 0:
            self._enter_next_stage(run)
        while (reason := self._finish_stage(run)) and self._goes_on(run, reason):
            self._enter_next_stage(run)
        self._measure_exactly(run)
        self._keep_only_the_iterate(run)
        return reason

    def _goes_on(self, run: Run, reason: StopReason) -> bool:
        if reason in (StopReason.TOLERANCE, StopReason.DIVERGED):
            return False
        return run.stage + 1 < len(self.stages) and run.iterations < self.rules.iterations

    def _enter_next_stage(self, run: Run) -> None:
        self._keep_only_the_iterate(run)
        run.stage, run.best_values = run.stage + 1, []
        with self._charged_to(run):
            run.state = self.stages[run.stage].method.start(self.task, run.state.x)

    def _keep_only_the_iterate(self, run: Run) -> None:
        state = run.state
        self.task.space.release(*(each for each in vectors_of(state) if each is not state.x))
        run.state = State(state.x, state.value, state.error)

    def _finish_stage(self, run: Run) -> StopReason:
        method = self.stages[run.stage].method
        while (reason := self._reason_to_stop(run)) is None:
            self.observe(run)
            try:
                with self._charged_to(run):
                    method.step(self.task, run.state)
            except Halt as halt:
                return halt.reason
            run.errors.append(run.state.error)
            run.best_values.append(min([*run.best_values[-1:], run.state.value]))
        return reason

    def _reason_to_stop(self, run: Run) -> StopReason | None:
        if math.isnan(run.state.error) or (run.best_values and math.isinf(run.state.error)):
            return StopReason.DIVERGED
        if self._is_below(run, self.rules.tolerance):
            return StopReason.TOLERANCE
        stage_is_over = len(run.best_values) == self.stages[run.stage].iterations
        if stage_is_over or run.iterations >= self.rules.iterations:
            return StopReason.ITERATIONS
        return StopReason.STALLED if self.rules.has_stalled(run.best_values) else None

    def _is_below(self, run: Run, level: float) -> bool:
        if run.state.error < level:
            self._measure_exactly(run)
        return run.state.error < level

    def _measure_exactly(self, run: Run) -> None:
        if not self.stages[run.stage].method.exact_error:
            with self._charged_to(run):
                run.state.error = self.task.error(run.state.x)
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
