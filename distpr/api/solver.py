"""A problem set up on a group of ranks, ready to be solved from any number of starts."""

from collections.abc import Callable
from typing import Any

import numpy as np

from distpr.errors import InputError
from distpr.files.problem_file import open_if_named, resolved_text
from distpr.files.results import Result
from distpr.parallel.communicator import Communicator
from distpr.precision import PRECISIONS
from distpr.problems.problem import Problem
from distpr.problems.settings import Settings
from distpr.problems.verdict import judge
from distpr.solvers.interfaces import Space
from distpr.solvers.loop import Loop, Run
from distpr.solvers.recipe import Stage, build_stages, parse_recipe
from distpr.solvers.stopping import StopReason, StopRules
from distpr.transform.backends import choose_backend
from distpr.transform.planner import Planner


def settings_for(problem: Problem, keys: dict[str, Any]) -> Settings:
    """The problem's own settings, overridden by arguments that are not None."""
    if not isinstance(problem, Problem):
        raise InputError(
            f"Expected a problem, not a {type(problem).__name__}. Build a distpr.Wavefront, or "
            "read a problem file with distpr.load."
        )
    given = {k: open_if_named(Settings, k, value) for k, value in keys.items() if value is not None}
    return (problem.settings or Settings()).changed(**given).resolved()


def stages_for(problem: Problem, settings: Settings) -> list[Stage]:
    steps = []
    for step in parse_recipe(settings.method):
        if step.name != "auto":
            steps.append(step)
        elif step.iterations is None:
            steps += parse_recipe(problem.automatic_recipe(settings))
        else:
            raise InputError("`auto` takes no count in a recipe. Cap it with --iterations.")
    return build_stages(steps, dict(settings))


def distance(space: Space, x: np.ndarray, truth: np.ndarray) -> float:
    """`min |c truth - x| / |truth|` over all `|c| = 1`: equation (29) of Li and Zhou."""
    other = np.multiply(truth, 1j, out=space.new())
    real, imaginary, norm = space.inner((truth, x), (other, x), (truth, truth))
    angle = np.arctan2(imaginary, real)
    space.combine(other, (np.sin(angle), other), (np.cos(angle), truth), (-1, x))
    (squared,) = space.inner((other, other))
    space.release(other)
    return float(np.sqrt(squared / norm))


class Solver:
    """Every method is collective."""

    def __init__(self, problem: Problem, settings: Settings, comm: Communicator) -> None:
        self.problem, self.comm = problem, comm
        self.stages = stages_for(problem, settings)
        backend = choose_backend(comm, settings.backend)
        self.settings = settings = settings.changed(backend=backend.NAME)
        planner = Planner(comm, backend, PRECISIONS[settings.precision], settings.reproducible)
        vectors = max(stage.method.vectors for stage in self.stages) + 2
        self.model = problem.prepare(planner, settings, vectors)
        self.truth = None if settings.truth is None else self.model.read_field(settings.truth)
        self.rules = StopRules(
            settings.iterations, settings.tolerance or 0.0, settings.stall, settings.patience
        )

    def begin(self) -> Run:
        return Run.at(
            self.model.first_guess(self.settings.start or "flat", self.settings.seed or 0)
        )

    def finish(self, run: Run, observe: Callable[[Run], None]) -> StopReason:
        with np.errstate(all="ignore"):  # A run that diverges says so in its stop reason.
            return Loop(self.model, self.stages, self.rules, observe).finish(run)

    def truth_error(self, x: np.ndarray) -> float | None:
        return None if self.truth is None else distance(self.model.space, x, self.truth)

    def result(self, run: Run, reason: StopReason) -> Result:
        """With this rank's rows of the maps."""
        x, error = run.state.x, run.state.error
        truth_error = self.truth_error(x)
        self.model.space.shrink()
        findings = self.model.describe(x)
        numbers: dict[str, Any] = findings.numbers
        verdict, advice = judge(
            error, reason, numbers.get("noise_error"), numbers.get("phase_jumps")
        )
        return Result(
            kind=self.problem.kind,
            method=self.settings.method,
            stop_reason=str(reason),
            iterations=run.iterations,
            evaluations=run.evaluations,
            ffts=run.ffts,
            ranks=self.comm.size,
            error=error,
            seconds=self.comm.broadcast(run.seconds),
            verdict=verdict,
            advice=advice,
            settings=resolved_text(self.problem, self.settings, self.model.estimates),
            truth_error=truth_error,
            notes=self.model.notes + findings.notes,
            shape=findings.shape,
            rows=findings.rows,
            arrays=findings.maps | findings.tables | {"history/error": np.array(run.errors)},
            **numbers,
        )
