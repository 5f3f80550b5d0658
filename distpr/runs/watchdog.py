"""Deciding when to write a checkpoint, and when to stop."""

import math
import sys
import time
from collections.abc import Callable

import numpy as np

from distpr.parallel.communicator import Communicator
from distpr.parallel.signals import StopRequests
from distpr.schema.settings import Settings

BYTES_PER_SECOND = 50e6
"""A cautious guess at how fast a checkpoint is written, until one has been timed."""


class Watchdog:
    """Watches the clock and the stop signals on behalf of a run.

    The ranks of a group ask it together between iterations, and get the same answer.
    """

    def __init__(self, comm: Communicator, requests: StopRequests, settings: Settings) -> None:
        self.comm, self._requests = comm, requests
        self._walltime, self._interval = settings.walltime or math.inf, settings.checkpoint_every
        self._saved = time.monotonic()
        self._asked: float | None = None
        self._longest_step = self._write_seconds = 0.0

    def expect(self, state_bytes: float) -> None:
        """Allow for the time that a checkpoint of this size will take."""
        self._write_seconds = state_bytes / BYTES_PER_SECOND

    def allows_more(self, save: Callable[[], None], *, dismissed: bool = False) -> bool:
        """Return whether the run may go on. It calls `save` if not, or if a checkpoint is due."""
        now = time.monotonic()
        # The first step always runs: a job that is requeued for ever must still progress.
        late = self._asked is not None and self._is_late(now, now - self._asked)
        is_due = now - self._saved >= self._interval or self._requests.warned
        must_stop = dismissed or late or self._requests.signalled
        stop, due = self.comm.sum(np.array([must_stop, is_due], float))
        if stop:
            save()
        elif due:
            self._requests.warned = False
            self._save_if_possible(save)
            self._saved = time.monotonic()
            self._write_seconds = self._saved - now
        self._asked = time.monotonic()
        return not stop

    def is_signalled(self) -> bool:
        """Whether any rank has had a stop signal, or a warning of one."""
        return any(self.comm.gather_all(self._requests.signalled or self._requests.warned))

    def _is_late(self, now: float, step: float) -> bool:
        """Whether the wall time is too near for another step and a checkpoint, twice over.

        `step` is the seconds that the last step took.
        """
        self._longest_step = max(self._longest_step, step)
        # Seconds for the job to exit: 2% of the wall time, within bounds.
        leaving = min(30.0, 0.02 * self._walltime + 0.3)
        margin = 2 * (self._longest_step + self._write_seconds) + leaving
        return now - self._requests.began + margin >= self._walltime

    def _save_if_possible(self, save: Callable[[], None]) -> None:
        """A disk that is full now is no reason to give up a healthy run."""
        try:
            save()
        except OSError as error:
            if self.comm.is_root:
                print(f"distpr: going on without this checkpoint. {error}", file=sys.stderr)
