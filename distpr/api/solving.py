"""`distpr.solve`: one run on one problem."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from distpr.errors import InputError
from distpr.parallel.communicator import Communicator
from distpr.parallel.failure import job
from distpr.parallel.signals import StopRequests, listening
from distpr.parallel.threads import one_library_thread
from distpr.results.atomic import require_writable
from distpr.results.checkpoints import (
    checkpoint_path,
    discard_checkpoint,
    require_same_work,
    stored_fingerprint,
)
from distpr.results.protection import is_among, require_no_input
from distpr.results.result import Result, gathered, read_slabs, write_result
from distpr.results.slab_file import create_slab_file
from distpr.runs.checkpointer import Checkpointer
from distpr.runs.choices import HOW_IT_RUNS, WHEN_IT_STOPS, memory_needs, settings_for
from distpr.runs.inputs import inputs_open
from distpr.runs.outputs import input_files, is_finished, require_output, stamp
from distpr.runs.reporting import harmless
from distpr.runs.solver import Solver, plan_within_memory
from distpr.runs.watchdog import Watchdog
from distpr.schema.fingerprint import Fingerprint, fingerprint
from distpr.schema.problem import Plan, Problem
from distpr.schema.settings import Settings
from distpr.solvers.loop import Run
from distpr.solvers.milestones import announce
from distpr.solvers.stopping import StopReason

if TYPE_CHECKING:
    from mpi4py import MPI


class Progress(NamedTuple):
    """Where a solve stands. `error` is infinite until the first has been computed."""

    iteration: int
    most_iterations: int
    method: str
    error: float


Report = Callable[[Progress], None]


def solve(
    problem: Problem,
    *,
    output: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    so_far: str | os.PathLike[str] | None = None,
    gather: bool = True,
    progress: Report | None = None,
    comm: MPI.Intracomm | None = None,
    **settings: Any,
) -> Result:
    """Recover the field from a problem's images.

    Under MPI, every rank of `comm` makes the same call.

    Args:
        problem: a `Wavefront`, `Diffraction` or `Holography`, or what `load` returns.
        output: a result file to write. With it, the run also keeps a checkpoint.
        overwrite: whether `output` may replace an existing file or checkpoint.
        resume: continue from the checkpoint if there is one; return the result if it is complete.
        so_far: a result file to write instead, with the answer that the checkpoint of `output`
            holds. Nothing is solved, the checkpoint stays, and `overwrite` is about this file.
        gather: whether every rank gets the whole maps. If not, each gets `Result.rows` of them.
        progress: called on rank 0 before each iteration, with a named tuple of `iteration`,
            `most_iterations`, `method` and `error`. If its output fails, as with an `OSError` or a
            `UnicodeError`, the run goes on. Any other exception ends the run.
        comm: an mpi4py communicator; by default, all the ranks that were launched.
        **settings: keys of `[solver]`, such as `method="lbfgs"`. They override the problem's own.

    Returns:
        The `Result`, which holds the field and what was found about it.

    Raises:
        InputError: on every rank, where the input cannot work.
        Interrupted: on every rank, after SIGTERM, SIGUSR1 or `walltime` has stopped the run.
        ArithmeticError: if the method diverges.
    """
    with job(comm) as ranks, one_library_thread():
        chosen = settings_for(problem, settings)
        if output is None and (resume or so_far or chosen.walltime):
            raise InputError("A checkpoint lies beside the output. Pass output= as well.")
        calls = {"output": output is None, "resume": resume, "so_far": so_far is None}
        with inputs_open(ranks, problem, chosen, **calls, gather=gather):
            if output is None:
                solver = Solver.set_up(problem, chosen, ranks)
                result = _complete(solver, solver.begin(), progress, lambda run: None)
            else:
                work = _CheckpointedSolve(problem, chosen, ranks, Path(output), overwrite, progress)
                result = work.run(resume) if so_far is None else work.look(Path(so_far))
        return gathered(result, ranks) if gather else result


def _complete(
    solver: Solver, run: Run, progress: Report | None, guard: Callable[[Run], None]
) -> Result:
    """Iterate a run to its end, and return its result. `guard` is called before each step."""
    report = harmless(progress)

    def observe(run: Run) -> None:
        guard(run)
        if progress is not None and solver.comm.is_root:
            name = solver.stages[run.stage].name
            report(Progress(run.iterations, solver.rules.iterations, name, run.state.error))

    reason = solver.finish(run, observe, gauged=True)
    if reason is StopReason.DIVERGED:
        raise ArithmeticError(f"{reason.meaning}. Lower solver.relaxation, or try lbfgs")
    return solver.result(run, reason)


@dataclass(frozen=True)
class _CheckpointedSolve:
    """A solve into a file, which survives being stopped."""

    problem: Problem
    settings: Settings
    comm: Communicator
    path: Path
    overwrite: bool
    progress: Report | None

    def run(self, resume: bool) -> Result:
        """Solve and write the result, or read it back if a resumed job had already finished."""
        comm, path, problem, settings = self.comm, self.path, self.problem, self.settings
        with listening() as stop_requests:
            comm.on_root(
                lambda: require_output(
                    path, problem, settings, overwrite=self.overwrite, resume=resume
                )
            )
            plan = plan_within_memory(problem, settings, memory_needs(problem, settings), comm)
            work = self._work()
            whole = work | fingerprint(settings, comm, HOW_IT_RUNS)
            if resume and not self.overwrite and comm.on_root(lambda: is_finished(path, whole)):
                result = read_slabs(path, comm)
            else:
                comm.on_root(lambda: self._check_checkpoint(work, resume))
                result = self._solve(plan, Watchdog(comm, stop_requests, settings), work)
                announce("writing the result")
                with create_slab_file(path, comm, overwrite=self.overwrite) as file:
                    write_result(result, file)
                    file.set_attributes(stamp(whole))
            comm.on_root(lambda: discard_checkpoint(path))
        return result

    def look(self, path: Path) -> Result:
        """Write the answer that the checkpoint holds to another `path`, and change nothing else."""
        comm, problem, settings = self.comm, self.problem, self.settings
        checkpoint = checkpoint_path(self.path)
        comm.on_root(lambda: self._check_look(path, checkpoint))
        plan = plan_within_memory(problem, settings, memory_needs(problem, settings), comm)
        work = self._work()
        comm.on_root(lambda: require_same_work(checkpoint, work, stored_fingerprint(checkpoint)))
        checkpointer = Checkpointer(checkpoint, Watchdog(comm, StopRequests(), settings), work)
        if not checkpointer.has_run:
            raise InputError(
                f"{checkpoint} holds only steps toward the first guess, and no answer yet. "
                "Continue with --resume."
            )
        solver = checkpointer.set_up(lambda: Solver.loaded(problem, settings, plan, comm))
        result = solver.result_so_far(solver.resume(checkpoint))
        with create_slab_file(path, comm, overwrite=self.overwrite) as file:
            write_result(result, file)
        return result

    def _check_look(self, path: Path, checkpoint: Path) -> None:
        """Refuse to look where there is no checkpoint, or into a file that the run needs."""
        if not checkpoint.is_file():
            raise InputError(
                f"There is no checkpoint {checkpoint} of a solve. Give the output of the run "
                "that was interrupted."
            )
        own = self.path, checkpoint
        if path.resolve() in map(Path.resolve, own) or is_among(path, own):
            raise InputError(f"{path} belongs to the run itself. Give --so-far another name.")
        require_no_input(path, input_files(self.problem, self.settings))
        require_writable(path, overwrite=self.overwrite)

    def _work(self) -> Fingerprint:
        """Return what a checkpoint is known by. A run may resume with other rules to stop."""
        free = *HOW_IT_RUNS, *WHEN_IT_STOPS, "truth"
        return fingerprint(self.problem, self.comm) | fingerprint(self.settings, self.comm, free)

    def _check_checkpoint(self, work: Fingerprint, resume: bool) -> None:
        """Leave a checkpoint only if it is to be resumed, and refuse one of other work."""
        checkpoint = checkpoint_path(self.path)
        if resume and checkpoint.exists():
            require_same_work(checkpoint, work, stored_fingerprint(checkpoint))
        else:
            discard_checkpoint(self.path)

    def _solve(self, plan: Plan, watchdog: Watchdog, work: Fingerprint) -> Result:
        """Load the model, take up any checkpoint, and iterate to the end."""
        checkpointer = Checkpointer(checkpoint_path(self.path), watchdog, work)
        solver = checkpointer.set_up(
            lambda: Solver.loaded(self.problem, self.settings, plan, self.comm)
        )
        watchdog.expect(solver.state_bytes)
        run = checkpointer.first_run(solver, solver.begin)
        return _complete(solver, run, self.progress, partial(checkpointer.guard, solver))
