"""`distpr.solve`."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from distpr.api.solver import Solver, settings_for
from distpr.errors import InputError
from distpr.files.arrays import split_part
from distpr.files.atomic import require_writable
from distpr.files.results import Result, gathered, write_result
from distpr.files.slab_file import create_slab_file
from distpr.parallel.failure import job
from distpr.parallel.threads import one_library_thread
from distpr.problems.problem import Problem
from distpr.problems.stacks import Stack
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


def solve(
    problem: Problem,
    *,
    output: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    gather: bool = True,
    progress: Callable[[Progress], None] | None = None,
    comm: MPI.Intracomm | None = None,
    **settings: Any,
) -> Result:
    """Recover the field. Under MPI, every rank of `comm` makes the same call.

    Args:
        problem: a `Wavefront`, or what `load` returns.
        output: a result file to write, by slabs.
        overwrite: whether that may replace an existing file.
        gather: whether every rank gets the whole maps. If not, each gets `Result.rows` of them.
        progress: called on rank 0 before each iteration.
        comm: an mpi4py communicator; by default, all the ranks that were launched.
        **settings: keys of `[solver]`, such as `method="lbfgs"`. They override the problem's own.

    Raises:
        InputError: on every rank, where the input cannot work.
    """
    path = None if output is None else Path(output)
    with job(comm) as ranks, one_library_thread():
        chosen = settings_for(problem, settings)
        if path is not None:
            ranks.on_root(lambda: require_output(path, problem, overwrite=overwrite))
        solver = Solver(problem, chosen, ranks)

        def report(run: Run) -> None:
            if progress is not None and ranks.is_root:
                name = solver.stages[run.stage].name
                progress(Progress(run.iterations, chosen.iterations, name, run.state.error))

        run = solver.begin()
        reason = solver.finish(run, report)
        if reason is StopReason.DIVERGED:
            raise ArithmeticError(f"{reason.meaning}. Lower solver.relaxation, or try lbfgs")
        result = solver.result(run, reason)
        if path is not None:
            with create_slab_file(path, ranks, overwrite=overwrite) as file:
                write_result(result, file)
        return gathered(result, ranks) if gather else result


def require_output(path: Path, problem: Problem, *, overwrite: bool) -> None:
    """Refuse a file that cannot be written, or that holds the problem's own data."""
    origins = [value.origin for _, value in problem if isinstance(value, Stack) and value.origin]
    names = [name for each in origins for name in ([each] if isinstance(each, str) else each)]
    if path.exists() and any(path.samefile(split_part(name)[0]) for name in names):
        raise InputError(
            f"{path} is one of the problem's inputs. Choose another name for the output."
        )
    require_writable(path, overwrite=overwrite)
