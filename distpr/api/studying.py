"""`distpr.trials`: a study of many random starts."""

from __future__ import annotations

import os
import shutil
import socket
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from distpr.errors import InputError
from distpr.parallel.communicator import Communicator
from distpr.parallel.failure import job
from distpr.parallel.threads import one_library_thread
from distpr.results.result import gathered, open_stored_file, read_slabs
from distpr.results.study import Study, study_in
from distpr.runs.choices import given_settings
from distpr.runs.inputs import inputs_open
from distpr.runs.reporting import harmless
from distpr.schema.problem import Problem
from distpr.studies.agenda import StudyProgress
from distpr.studies.campaign import Campaign
from distpr.studies.design import Design

if TYPE_CHECKING:
    from mpi4py import MPI


def trials(
    problem: Problem,
    starts: int,
    *,
    method: str | Sequence[str] | None = None,
    ranks_per_trial: int | None = None,
    until_successes: int | None = None,
    generations: int = 1,
    baseline: str | None = None,
    output: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    gather: bool = True,
    progress: Callable[[StudyProgress], None] | None = None,
    comm: MPI.Intracomm | None = None,
    **settings: Any,
) -> Study:
    """Solve from many random starts, and compare the outcomes.

    Under MPI, every rank of `comm` makes the same call.

    Args:
        problem: a `Wavefront`, `Diffraction` or `Holography`, or what `load` returns.
        starts: how many random starts.
        method: a recipe, or several, which all run from the same starts.
        ranks_per_trial: how many ranks share a trial; by default chosen from the grid and memory.
        until_successes: stop after the start that brings the successes to this number.
        generations: how many rounds of `starts`. Each after the first is bred from the best so far.
        baseline: the recipe that costs are relative to; the first by default.
        output: a study file to write. With it, the study can be stopped and resumed.
        overwrite: whether `output` may replace an existing file or checkpoint.
        resume: continue from the checkpoint, if there is one.
        gather: whether every rank gets the best result's whole maps, or only some of their rows.
        progress: called on rank 0 after each trial, with an object that has `finished`, `trials`
            and `least_error`. If its output fails, the study goes on, as in `solve`.
        comm: an mpi4py communicator; by default, all the ranks that were launched.
        **settings: keys of `[solver]`, such as `iterations=500`. They override the problem's own.

    Returns:
        The `Study`, which holds every trial's outcome and the best `Result`.

    Raises:
        InputError: on every rank, where the input cannot work.
        Interrupted: on every rank, after SIGTERM, SIGUSR1 or `walltime` has stopped the study.
    """
    with job(comm) as ranks, one_library_thread():
        given = given_settings(problem, settings)
        if settings.get("start") is not None and given.start != "random":
            raise InputError("The starts of a study are random. Leave --start out, or use `solve`.")
        if output is None and (resume or given.walltime):
            raise InputError("A checkpoint lies beside the output. Pass output= as well.")
        methods = [method] if isinstance(method, str) else list(method or [given.method])
        design = Design.of(given, methods, starts, until_successes, baseline, generations)
        asked = {"starts": starts, "method": methods, "generations": generations}
        with inputs_open(ranks, problem, given, **asked), _study_path(output, ranks) as path:
            campaign = Campaign(problem, design, ranks, path, harmless(progress))
            campaign.run(
                ranks_per_trial, overwrite=overwrite, resume=resume, listen=output is not None
            )
            return _read_back(path, ranks, gather)


@contextmanager
def _study_path(output: str | os.PathLike[str] | None, comm: Communicator) -> Iterator[Path]:
    """Yield the study's path: the output, or else a temporary file.

    On several hosts that lies in the working directory, the one folder that they likely share.
    """
    if output is not None:
        yield Path(output)
        return
    parent = Path.cwd() if len(set(comm.gather_all(socket.gethostname()))) > 1 else None
    folder = Path(comm.on_root(lambda: tempfile.mkdtemp(prefix="distpr-", dir=parent)))
    try:
        yield folder / "study.h5"
        comm.barrier()
    finally:
        if comm.is_root:
            shutil.rmtree(folder, ignore_errors=True)


def _read_back(path: Path, comm: Communicator, gather: bool) -> Study:
    """Read a finished study from its file, with the best result if there is one."""
    with comm.together(), open_stored_file(path) as file:
        has_best = "best" in file
    best = read_slabs(path, comm) if has_best else None
    best = gathered(best, comm) if best and gather else best
    with comm.together(), open_stored_file(path) as file:
        return study_in(file, best)
