"""Ending a job cleanly, whichever of its ranks fail."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, NoReturn

import numpy as np

from distpr.errors import exit_status, explain
from distpr.parallel.communicator import Communicator
from distpr.parallel.world import world

if TYPE_CHECKING:
    from mpi4py import MPI

PATIENCE_SECONDS = 5.0
"""How long a failed rank waits to learn whether all the others have failed too."""


@contextmanager
def job(mpi: MPI.Intracomm | None = None) -> Iterator[Communicator]:
    """A private communicator over the given ranks, by default all, in which no failure hangs.

    An exception that every rank raises passes on to the caller. One that only some raise would
    leave the others waiting in a collective for ever, so it is printed and the job is aborted.
    """
    mpi = world() if mpi is None else mpi
    if mpi is None or mpi.size == 1:
        yield Communicator()
        return
    comm = Communicator(mpi.Dup(), mpi.Dup())
    try:
        with failing_together(comm):
            yield comm
    finally:
        comm.free()


@contextmanager
def failing_together(comm: Communicator) -> Iterator[None]:
    """Let an exception pass if every rank raises one, and otherwise abort the job."""
    try:
        yield
    except (Exception, KeyboardInterrupt) as error:
        if comm.alarm is not None and not _all_have_failed(comm.alarm):
            _abort(comm.alarm, error)
        raise


def _all_have_failed(alarm: MPI.Intracomm) -> bool:
    """Whether every rank gets here within `PATIENCE_SECONDS`."""
    arrival = alarm.Ibarrier()
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not arrival.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.002)
    return True


def _abort(alarm: MPI.Intracomm, error: BaseException) -> NoReturn:
    """Abort the job. Of several failed ranks, the lowest speaks for all."""
    note = np.zeros(0)
    for higher in range(alarm.rank + 1, alarm.size):
        alarm.Isend(note, higher)
    # Listen for 0.2 s. If a lower rank has failed too, wait for it to abort the job.
    for _ in range(20):
        time.sleep(0.01)
        if alarm.Iprobe():
            time.sleep(PATIENCE_SECONDS)
    print(f"distpr: rank {alarm.rank}: {explain(error)}", file=sys.stderr, flush=True)
    time.sleep(0.1)  # A launcher may drop output that it has not yet forwarded.
    # Through any other communicator MPICH lets the ranks exit one by one. Its launcher then kills
    # the slowest, and reports that signal in place of the status.
    (world() or alarm).Abort(exit_status(error))
