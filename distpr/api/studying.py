"""`distpr.trials`."""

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
from distpr.files.results import gathered, open_stored_file, read_slabs
from distpr.files.studies import Study, study_in
from distpr.parallel.communicator import Communicator
from distpr.parallel.failure import job
from distpr.parallel.threads import one_library_thread
from distpr.runs.choices import given_settings
from distpr.runs.inputs import inputs_open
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
    """Solve from many random starts. Under MPI, every rank of `comm` makes the same call.

    Args:
        problem: as for `solve`.
        starts: how many.
        method: a recipe, or several, which all run from the same starts.
        ranks_per_trial: the size of the groups; by default it follows from the grid and the memory.
        until_successes: end with the start that brings this many.
        generations: how many rounds of `starts`. Each after the first is bred from the best so far.
        baseline: the recipe that costs are relative to; the first by default.
        progress: called on rank 0 after each trial.

    The other arguments and the exceptions are those of `solve`.
    """
    with job(comm) as ranks, one_library_thread():
        given = given_settings(problem, settings)
        if settings.get("start") is not None and given.start != "random":
            raise InputError("The starts of a study are random. Leave --start out, or use `solve`.")
        if output is None and (resume or given.walltime):
            raise InputError("A checkpoint lies beside the output. Pass output= as well.")
        methods = [method] if isinstance(method, str) else list(method or [given.method])
        design = Design.of(given, methods, starts, until_successes, baseline, generations)
        with inputs_open(ranks, problem, given), _place_for(output, ranks) as path:
            campaign = Campaign(problem, design, ranks, path, progress or (lambda at: None))
            campaign.run(
                ranks_per_trial, overwrite=overwrite, resume=resume, listen=output is not None
            )
            return _read_back(path, ranks, gather)


@contextmanager
def _place_for(output: str | os.PathLike[str] | None, comm: Communicator) -> Iterator[Path]:
    """Without an output, a temporary one. Only the working directory is likely to span hosts."""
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
    with comm.together(), open_stored_file(path) as file:
        has_best = "best" in file
    best = read_slabs(path, comm) if has_best else None
    best = gathered(best, comm) if best and gather else best
    with comm.together(), open_stored_file(path) as file:
        return study_in(file, best)
