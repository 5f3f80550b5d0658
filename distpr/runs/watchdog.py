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
    """The ranks of a group ask it together between iterations, and get the same answer."""

    def __init__(self, comm: Communicator, shift: StopRequests, settings: Settings) -> None:
        self.comm, self._shift = comm, shift
        self._walltime, self._interval = settings.walltime or math.inf, settings.checkpoint_every
        self._saved = time.monotonic()
        self._asked: float | None = None
        self._longest_step = self._write_seconds = 0.0

    def expect(self, state_bytes: float) -> None:
        """Allow for the time that a checkpoint of this size will take."""
        self._write_seconds = state_bytes / BYTES_PER_SECOND

    def allows_more(self, save: Callable[[], None], *, dismissed: bool = False) -> bool:
        """Calls `save` if a checkpoint is due or the run must stop; returns False in that case."""
        now = time.monotonic()
        # The first step always runs: a job that is requeued for ever must still progress.
        late = self._asked is not None and self._is_late(now, now - self._asked)
        is_due = now - self._saved >= self._interval or self._shift.warned
        stop, due = self.comm.sum(
            np.array([dismissed or late or self._shift.signalled, is_due], float)
        )
        if stop:
            save()
        elif due:
            self._shift.warned = False
            self._save_if_possible(save)
            self._saved = time.monotonic()
            self._write_seconds = self._saved - now
        self._asked = time.monotonic()
        return not stop

    def is_signalled(self) -> bool:
        return any(self.comm.gather_all(self._shift.signalled or self._shift.warned))

    def _is_late(self, now: float, step: float) -> bool:
        self._longest_step = max(self._longest_step, step)
        leaving = min(30.0, 0.02 * self._walltime + 0.3)
        margin = 2 * (self._longest_step + self._write_seconds) + leaving
        return now - self._shift.began + margin >= self._walltime

    def _save_if_possible(self, save: Callable[[], None]) -> None:
        """A disk that is full now is no reason to give up a healthy run."""
        try:
            save()
        except OSError as error:
            if self.comm.is_root:
                print(f"distpr: going on without this checkpoint. {error}", file=sys.stderr)
