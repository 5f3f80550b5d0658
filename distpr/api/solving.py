"""`distpr.solve`."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from distpr.errors import InputError, Interrupted, count
from distpr.files.checkpoints import (
    checkpoint_path,
    discard_checkpoint,
    require_same_work,
    stored_fingerprint,
    write_run,
)
from distpr.files.formats.hdf5_files import keeping_files_open
from distpr.files.results import Result, gathered, read_slabs, write_result
from distpr.files.slab_file import create_slab_file
from distpr.parallel.communicator import Communicator
from distpr.parallel.failure import job
from distpr.parallel.signals import listening
from distpr.parallel.threads import one_library_thread
from distpr.runs.choices import HOW_IT_RUNS, WHEN_IT_STOPS, settings_for
from distpr.runs.outputs import is_finished, require_output, stamp
from distpr.runs.solver import Solver
from distpr.runs.watchdog import Watchdog
from distpr.schema.fingerprint import Fingerprint, fingerprint
from distpr.schema.problem import Problem
from distpr.schema.settings import Settings
from distpr.solvers.loop import Run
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
    gather: bool = True,
    progress: Report | None = None,
    comm: MPI.Intracomm | None = None,
    **settings: Any,
) -> Result:
    """Recover the field. Under MPI, every rank of `comm` makes the same call.

    Args:
        problem: a `Wavefront`, or what `load` returns.
        output: a result file to write, by slabs. With it, the run also keeps a checkpoint.
        overwrite: whether that may replace an existing file or checkpoint.
        resume: continue from the checkpoint if there is one; return the result if it is complete.
        gather: whether every rank gets the whole maps. If not, each gets `Result.rows` of them.
        progress: called on rank 0 before each iteration.
        comm: an mpi4py communicator; by default, all the ranks that were launched.
        **settings: keys of `[solver]`, such as `method="lbfgs"`. They override the problem's own.

    Raises:
        InputError: on every rank, where the input cannot work.
        Interrupted: on every rank, after SIGTERM, SIGUSR1 or `walltime` has stopped the run.
    """
    with job(comm) as ranks, one_library_thread(), keeping_files_open():
        chosen = settings_for(problem, settings)
        if output is not None:
            result = _Job(problem, chosen, ranks, Path(output), overwrite, progress).run(resume)
        elif resume or chosen.walltime:
            raise InputError("A checkpoint lies beside the output. Pass output= as well.")
        else:
            solver = Solver.set_up(problem, chosen, ranks)
            result = _complete(solver, solver.begin(), progress, lambda run: None)
        return gathered(result, ranks) if gather else result


def _complete(
    solver: Solver, run: Run, progress: Report | None, guard: Callable[[Run], None]
) -> Result:
    def observe(run: Run) -> None:
        guard(run)
        if progress is not None and solver.comm.is_root:
            name = solver.stages[run.stage].name
            progress(Progress(run.iterations, solver.rules.iterations, name, run.state.error))

    reason = solver.finish(run, observe, gauged=True)
    if reason is StopReason.DIVERGED:
        raise ArithmeticError(f"{reason.meaning}. Lower solver.relaxation, or try lbfgs")
    return solver.result(run, reason)


@dataclass(frozen=True)
class _Job:
    """A solve into a file, which survives being stopped."""

    problem: Problem
    settings: Settings
    comm: Communicator
    path: Path
    overwrite: bool
    progress: Report | None

    def run(self, resume: bool) -> Result:
        comm, path = self.comm, self.path
        with listening() as shift:
            comm.on_root(
                lambda: require_output(
                    path, self.problem, self.settings, overwrite=self.overwrite, resume=resume
                )
            )
            solver = Solver.set_up(self.problem, self.settings, comm)
            # A resumed run may be given more iterations or another tolerance.
            work = fingerprint(self.problem, comm)
            work |= fingerprint(self.settings, comm, (*HOW_IT_RUNS, *WHEN_IT_STOPS, "truth"))
            whole = work | fingerprint(self.settings, comm, HOW_IT_RUNS)
            if resume and not self.overwrite and comm.on_root(lambda: is_finished(path, whole)):
                result = read_slabs(path, comm)
            else:
                watchdog = Watchdog(comm, shift, self.settings, solver.state_bytes)
                guard = partial(self._guard, watchdog, solver, work)
                result = _complete(
                    solver, self._first_run(solver, work, resume), self.progress, guard
                )
                with create_slab_file(path, comm, overwrite=self.overwrite) as file:
                    write_result(result, file)
                    file.set_attributes(stamp(whole))
            comm.on_root(lambda: discard_checkpoint(path))
        return result

    def _first_run(self, solver: Solver, work: Fingerprint, resume: bool) -> Run:
        checkpoint = checkpoint_path(self.path)
        if resume and self.comm.on_root(checkpoint.exists):
            require_same_work(
                checkpoint, work, self.comm.on_root(lambda: stored_fingerprint(checkpoint))
            )
            return solver.resume(checkpoint)
        self.comm.on_root(lambda: discard_checkpoint(self.path))
        return solver.begin()

    def _guard(self, watchdog: Watchdog, solver: Solver, work: Fingerprint, run: Run) -> None:
        checkpoint = checkpoint_path(self.path)
        if not watchdog.allows_more(lambda: write_run(checkpoint, run, solver.model.space, work)):
            raise Interrupted(
                f"Stopped after {count(run.iterations, 'iteration')}, which {checkpoint} holds. "
                "Run the same command with --resume to continue."
            )
