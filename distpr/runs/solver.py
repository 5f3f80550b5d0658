"""A problem set up on a group of ranks, ready to be solved from any number of starts."""

from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from distpr.clock import off_the_clock, solving_time
from distpr.errors import InputError, count, describe_shape, suggest
from distpr.fitting.verdict import POOR, judge
from distpr.parallel.communicator import Communicator
from distpr.parallel.memory import require_memory
from distpr.parallel.threads import usable_threads
from distpr.precision import PRECISIONS
from distpr.results.checkpoints import migrate_run, read_run
from distpr.results.names import legible
from distpr.results.result import Result
from distpr.runs.choices import approaches, memory_needs, stages_for
from distpr.runs.problem_file import resolved_text
from distpr.schema.orientation import orientation_of
from distpr.schema.problem import Choosing, Findings, MemoryNeeds, Migrating, Model, Plan, Problem
from distpr.schema.settings import Settings
from distpr.solvers.descent import formed
from distpr.solvers.interfaces import Screening
from distpr.solvers.loop import Loop, Run
from distpr.solvers.milestones import announce
from distpr.solvers.patches import Piecewise
from distpr.solvers.stopping import StopReason, StopRules
from distpr.transform.backends import Backend, choose_backend
from distpr.transform.exchange import require_exchange
from distpr.transform.planner import Planner


def plan_within_memory(
    problem: Problem, settings: Settings, needs: MemoryNeeds, comm: Communicator
) -> Plan:
    """Lay out a problem, and refuse it if it does not fit in memory.

    The images are checked first, because laying out a problem may read a whole map.
    """
    if unfit := [name for name in settings.fit or () if name not in problem.fittable]:
        choices = suggest(unfit[0], problem.fittable) if problem.fittable else "Remove it."
        raise InputError(
            f"A {problem.kind} problem cannot fit '{unfit[0]}' (solver.fit). {choices}"
        )
    size = PRECISIONS[settings.precision].real.itemsize
    what = f"Solving {describe_shape(problem.images.shape)} pixels"
    require_memory(comm, size * problem.image_reals(), what)
    plan = problem.plan(comm)
    require_memory(comm, size * plan.reals(comm.size, needs), plan.description)
    return plan


def backend_for(settings: Settings, comm: Communicator) -> Backend:
    """Return the FFT back end that the settings ask for. Collective."""
    precision = PRECISIONS[settings.precision]
    return choose_backend(comm, settings.backend, precision, reproducible=settings.reproducible)


def load_model(plan: Plan, settings: Settings, comm: Communicator) -> Model:
    """Read a planned problem's data, and plan its transforms, on these ranks. Collective."""
    require_exchange(comm, settings.exchange)
    planner = Planner(
        comm,
        backend_for(settings, comm),
        PRECISIONS[settings.precision],
        reproducible=settings.reproducible,
        threads=settings.threads or usable_threads(comm),
        exchange=settings.exchange,
    )
    return plan.load(planner, settings)


def distance(model: Model, x: np.ndarray, truth: np.ndarray) -> float:
    """Return the relative distance of an answer's field from the truth, up to a global phase.

    It is `min |c truth - x| / |truth|` over all `|c| = 1`: equation (29) of Li and Zhou. Where the
    data hides more than a global phase, the least is taken over all of that.
    """
    with model.field_of(x) as field:
        return _distance(model, field, truth)


def _distance(model: Model, x: np.ndarray, truth: np.ndarray) -> float:
    space = model.field_space
    if model.ambiguities is not None:
        with formed(space, (1, x)) as other:
            model.ambiguities.align(other, truth)
            space.combine(other, (1, other), (-1, truth))
            return float(np.sqrt(np.divide(*space.inner((other, other), (truth, truth)))))
    other = np.multiply(truth, 1j, out=space.new())
    real, imaginary, norm = space.inner((truth, x), (other, x), (truth, truth))
    angle = np.arctan2(imaginary, real)
    space.combine(other, (np.sin(angle), other), (np.cos(angle), truth), (-1, x))
    (squared,) = space.inner((other, other))
    space.release(other)
    return float(np.sqrt(squared / norm))


class Solver:
    """A recipe on a loaded model, which solvers may share. Every method is collective.

    `searched` is the seconds that loading the model spent on a search, as for a hologram's focus.
    """

    searched = 0.0

    def __init__(self, problem: Problem, settings: Settings, model: Model) -> None:
        self.problem, self.model, self.comm = problem, model, model.space.rows.comm
        self.settings = settings.changed(backend=backend_for(settings, self.comm).NAME)
        self.stages = stages_for(problem, settings, model)
        self.task = model.task(settings)
        if approaches(settings):
            model.prepare_approach()
        for method in dict.fromkeys(stage.method for stage in self.stages):
            method.prepare(self.task)
        self.rules = StopRules(
            **{key.name: getattr(settings, key.name) for key in fields(StopRules)}
        )
        if settings.stall == StopRules.stall:
            self.rules = replace(self.rules, stall=max(settings.stall, self.task.least_gain))
        if isinstance(self.task, Piecewise) and settings.iterations == Settings().iterations:
            # The default leaves no piece out, however large the problem.
            most = max(settings.iterations, self.task.pieces + 1)
            self.rules = replace(self.rules, iterations=most)
        if settings.truth is not None:
            # A bad file should fail now, and not after the run.
            model.field_space.release(model.read_field(settings.truth))

    @classmethod
    def set_up(cls, problem: Problem, settings: Settings, comm: Communicator) -> "Solver":
        """Plan and load a problem, and return its solver."""
        plan = plan_within_memory(problem, settings, memory_needs(problem, settings), comm)
        return cls.loaded(problem, settings, plan, comm)

    @classmethod
    def loaded(
        cls, problem: Problem, settings: Settings, plan: Plan, comm: Communicator
    ) -> "Solver":
        """Load a planned problem, and return its solver."""
        with off_the_clock():
            began = solving_time()
            solver = cls(problem, settings, load_model(plan, settings, comm))
            solver.searched = solving_time() - began
        return solver

    @property
    def state_bytes(self) -> int:
        """The most bytes that a checkpoint holds."""
        space = self.model.space
        vector = space.rows.length * space.width * space.precision.complex.itemsize
        return vector * memory_needs(self.problem, self.settings).vectors

    def begin(self, seed: int | None = None) -> Run:
        """Return a new run at its first guess, charged with any work that went into that."""
        seed = self.settings.seed if seed is None else seed
        announce("making the first guess")
        began, made = solving_time(), self.model.transforms()
        errors: list[float] | None = [] if approaches(self.settings) else None
        run = Run.at(self.model.first_guess(self.settings.start or "flat", seed or 0, errors))
        run.seconds = self.searched
        if isinstance(self.settings.start or "flat", str):  # Any other start is only read.
            run.seconds += solving_time() - began
        if errors is not None:
            run.ffts, run.approach = self.model.transforms() - made, errors
        if isinstance(self.model, Choosing):
            run.choices = self.model.choices()
        return run

    def resume(self, checkpoint: Path) -> Run:
        """Return the run in a checkpoint, converted if it is of an older form."""
        model = self.model
        run = migrate_run(checkpoint, model, self.comm) if isinstance(model, Migrating) else None
        if run is not None and isinstance(model, Choosing):
            run.choices = model.choices()
        return run or read_run(checkpoint, model.space)

    def adopt_choices(self, run: Run) -> None:
        """Give the model the choices that were made for this run, such as its basis."""
        if isinstance(self.model, Choosing):
            self.model.adopt(run.choices)

    def finish(
        self, run: Run, observe: Callable[[Run], None] = lambda run: None, *, gauged: bool = False
    ) -> StopReason:
        """Iterate a run to its end, and return why it stopped.

        If `gauged`, the run also records its distance from a truth that needs no aligning.
        """
        self.adopt_choices(run)
        stack = self.settings.truth if gauged and self.model.ambiguities is None else None
        truth = None if stack is None else self.model.read_field(stack)
        gauge = None if truth is None else partial(distance, self.model, truth=truth)
        with np.errstate(all="ignore"):  # A run that diverges says so in its stop reason.
            return Loop(self.task, self.stages, self.rules, observe, gauge).finish(run)

    def result_so_far(self, run: Run) -> Result:
        """Describe the answer of an interrupted run, without a further iteration."""
        self.adopt_choices(run)
        with np.errstate(all="ignore"):
            Loop(self.task, self.stages, replace(self.rules, iterations=run.iterations)).finish(run)
        result = self.result(run, StopReason.UNFINISHED)
        advice = (
            f"Unfinished: this is the answer after {count(run.iterations, 'iteration')}. Resume "
            f"the run before you use it. Had it ended here, it would be {result.verdict}."
        )
        return replace(result, verdict=POOR, advice=advice)

    def truth_error(self, x: np.ndarray) -> float | None:
        """Return the `distance` of `x` from the truth, or None if no truth was given."""
        if self.settings.truth is None:
            return None
        truth = self.model.read_field(self.settings.truth)
        error = distance(self.model, x, truth)
        self.model.field_space.release(truth)
        return error

    def result(self, run: Run, reason: StopReason) -> Result:
        """Describe and judge a finished run. The result holds this rank's rows of the maps."""
        x, error = run.state.x, run.state.error
        truth_error = self.truth_error(x)
        self.adopt_choices(run)
        if isinstance(self.task, Screening):
            self.task.adopt(run.outliers)
        self.model.space.shrink()
        announce("judging the answer")
        began = solving_time()
        findings = self.model.describe(x)
        seconds = run.seconds + solving_time() - began
        numbers: dict[str, Any] = findings.numbers
        verdict, advice = findings.verdict or judge(error, reason, numbers)
        histories = {"history/error": np.array(run.errors)}
        if run.approach:
            histories["history/approach"] = np.array(run.approach)
        if len(run.gauged) == run.iterations + 1:
            histories["history/truth_error"] = np.array(run.gauged)
        read = self.problem.describe_input(self.model.estimates)
        notes = self.problem.input_notes() + self.model.notes + findings.notes
        return Result(
            kind=self.problem.kind,
            method=self.settings.method,
            stop_reason=str(reason),
            iterations=run.iterations,
            evaluations=run.evaluations,
            ffts=run.ffts,
            ranks=self.comm.size,
            error=error,
            seconds=self.comm.broadcast(seconds),
            verdict=verdict,
            advice=legible(advice),
            settings=resolved_text(self.problem, self.settings, self.model.estimates),
            truth_error=truth_error,
            read=read and legible(read),
            notes=[legible(note) for note in notes],
            shape=findings.shape,
            rows=findings.rows,
            arrays=findings.maps | findings.tables | histories | self._as_stored(findings),
            **numbers,
        )

    def _as_stored(self, findings: Findings) -> dict[str, np.ndarray]:
        """Return how the images lie in their file, and which of its planes the tables are of."""
        problem, tables = self.problem, {}
        if problem.header:
            tables["preview/orientation"] = np.array(orientation_of(problem.images))
        if len(findings.tables["plane_errors"]) == len(problem.used_planes):
            tables["plane_numbers"] = np.array(problem.used_planes)
        return tables
