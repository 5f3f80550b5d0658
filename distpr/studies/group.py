"""A group of ranks that runs one trial after another."""

import math
from dataclasses import dataclass
from functools import partial

from distpr.errors import InputError, Interrupted
from distpr.parallel.communicator import Communicator
from distpr.parallel.failure import failing_together
from distpr.results.checkpoints import write_run
from distpr.results.ledger import Folder, Trial
from distpr.runs.checkpointer import Checkpointer
from distpr.runs.solver import Solver
from distpr.runs.watchdog import Watchdog
from distpr.solvers.loop import Run
from distpr.solvers.stopping import StopReason
from distpr.studies.agenda import Assignment
from distpr.studies.breeding import breed, parents_of
from distpr.studies.design import Design
from distpr.studies.driver import Report, TrialSource
from distpr.studies.grouping import referee_of


@dataclass(frozen=True)
class Group:
    """The ranks that run a trial together. Only the first of them has a `source`."""

    comm: Communicator
    design: Design
    solvers: dict[str, Solver]
    folder: Folder
    watchdog: Watchdog
    source: TrialSource | None

    def work(self) -> None:
        """Run trials until none is left, or the study is stopped. Collective."""
        for solver in self.solvers.values():
            if self.source is not None and (referee := referee_of(solver.model)) is not None:
                referee.call_while_searching(self.source.is_dismissed)  # Rank 0 answers the others.
        report = Report()
        while assignment := self.comm.broadcast(
            self.source and self.source.next_assignment(report)
        ):
            report = self._attempt(assignment)

    def _attempt(self, assignment: Assignment) -> Report:
        """Run a trial, and report it as failed if it raises.

        Trouble with the input or with files is no fault of the trial's, and ends the study.
        """
        number = assignment.number
        try:
            with failing_together(self.comm):
                return self._run(assignment)
        except Interrupted:
            return Report(interrupted=True)
        except (InputError, OSError):
            raise
        except Exception as error:
            message = f"{type(error).__name__}: {error}"
            return Report(Trial(number, self.design.seed(number), "failed", message=message))

    def _run(self, assignment: Assignment) -> Report:
        number, seed = assignment.number, self.design.seed(assignment.number)
        solver = self.solvers[self.design.label(number)]
        space = solver.model.space
        checkpointer = Checkpointer(
            self.folder.running(number), self.watchdog, {}, self._is_dismissed
        )
        run = checkpointer.first_run(solver, partial(self._begin, number, solver))
        reason = solver.finish(run, partial(checkpointer.guard, solver))
        sound = reason is not StopReason.DIVERGED
        error = float(run.state.error) if sound else math.nan
        truth_error = solver.truth_error(run.state.x) if sound else None
        referee = referee_of(solver.model) if sound else None
        costs = run.iterations, run.evaluations, run.ffts, run.seconds
        trial = Trial(
            number,
            seed,
            str(reason),
            *costs,
            error,
            math.nan if truth_error is None else truth_error,
            cost=math.nan if referee is None else referee.cost(run.state.x, error),
        )
        if trial.rank <= assignment.keep_below:
            write_run(self.folder.kept(number), run, space, {})
        space.release(run.state.x)
        return Report(trial, run.errors)

    def _is_dismissed(self) -> bool:
        return self.source is not None and self.source.is_dismissed()

    def _begin(self, number: int, solver: Solver) -> Run:
        """Return a trial's start: bred if it has parents with its unknowns, and else random."""
        design, generation = self.design, self.design.generation(number)
        listed = (
            self.comm.on_root(lambda: parents_of(self.folder, generation)) if generation else []
        )
        parents = [
            each for each in listed if self.solvers[design.label(each)].model is solver.model
        ]
        # Only fields can be mixed. An instrument's unknowns are of many kinds.
        if not parents or solver.model.field_space is not solver.model.space:
            return solver.begin(design.seed(number))
        return breed(solver, self.folder, parents, design.start(number), design.seed(number))
