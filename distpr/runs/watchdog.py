"""Deciding when to write a checkpoint, and when to stop."""

import math
import time
from collections.abc import Callable

import numpy as np

from distpr.parallel.communicator import Communicator
from distpr.parallel.signals import StopRequests
from distpr.runs.reporting import tell
from distpr.schema.settings import Settings

BYTES_PER_SECOND = 50e6
"""A cautious guess at how fast one group writes a checkpoint, until one has been timed."""
SECONDS_BETWEEN_FAILURES = 86_400.0
"""How long a job is assumed to run before it loses a node. It sets a checkpoint's worth."""
FIRST_STEP_SECONDS = 60.0
"""For so long a job may overrun its wall time to finish its first step."""
USUAL_INTERVAL = Settings.model_fields["checkpoint_every"].default


class Watchdog:
    """Watches the clock and the stop signals on behalf of a run.

    The ranks of a group ask it together between iterations, and get the same answer. A study's
    groups write their first checkpoint at the same moment, as they will their last. So the time
    that it takes includes their contest for the disk.
    """

    def __init__(self, comm: Communicator, requests: StopRequests, settings: Settings) -> None:
        self.comm, self._requests = comm, requests
        self._walltime, self._interval = settings.walltime or math.inf, settings.checkpoint_every
        self._saved = time.monotonic()
        self._asked: float | None = None
        self._longest_step = self._longest_write = self._guessed_write = 0.0
        self._timing_due = math.inf

    def expect(self, state_bytes: float, groups: int = 1) -> None:
        """Allow for a checkpoint of this size from each of some groups, until one has been timed.

        If those might take a hundredth of the wall time, one is timed after a tenth at the latest.
        """
        guess = state_bytes / BYTES_PER_SECOND
        self._guessed_write = min(guess, self._walltime / 4)
        if guess * groups > self._walltime / 100:
            self._timing_due = self._requests.began + self._walltime / 10

    def pause(self) -> None:
        """Do not take the time until the next question for a step: the group only waits."""
        self._asked = None

    def allows_more(
        self, save: Callable[[], None], *, dismissed: bool = False, is_whole: bool = True
    ) -> bool:
        """Return whether the run may go on. It calls `save` if not, or if a checkpoint is due.

        Unless `is_whole`, `save` writes less than a run, and so tells little of what one takes.
        """
        now = time.monotonic()
        # The first step always runs: a job that is requeued for ever must still progress.
        has_stepped = self._asked is not None
        if self._asked is not None:
            self._longest_step = max(self._longest_step, now - self._asked)
        is_due = now - self._saved >= self._spacing() or self._requests.warned
        is_due |= is_whole and has_stepped and now >= self._timing_due
        must_stop = dismissed or self._requests.signalled or (has_stepped and self._is_late(now))
        must_stop |= self.is_overdue() and not self._requests.warned
        stop, due = self.comm.sum(np.array([must_stop, is_due], float))
        if stop:
            save()
        elif due:
            self._requests.warned = False
            is_saved = self._save_if_possible(save)
            self._saved = time.monotonic()
            self._longest_write = max(self._longest_write, self._saved - now)
            if is_whole:
                self._timing_due = math.inf
            if is_whole and is_saved:
                self._guessed_write = 0.0
            # If no time is left for another, this checkpoint is the last.
            stop = any(
                self.comm.gather_all(is_saved and has_stepped and self._is_late(self._saved))
            )
        self._asked = time.monotonic()
        return not stop

    def is_overdue(self) -> bool:
        """Whether, by this rank's own signals and clock, even a step in progress must be dropped.

        A job's first step is given some time in any case, so that short jobs still progress.
        """
        now = time.monotonic()
        may_drop = self._asked is not None or now - self._requests.began > FIRST_STEP_SECONDS
        is_late = may_drop and self._is_late(now, steps=0)
        return self._requests.signalled or self._requests.warned or is_late

    def _spacing(self) -> float:
        """Return the seconds between checkpoints. Unless the user chose them, slow ones get rarer.

        Young's interval, `sqrt(2 write failure)`, loses the least to writes and failures together.
        """
        if self._interval != USUAL_INTERVAL:
            return self._interval
        return max(self._interval, math.sqrt(2 * self._longest_write * SECONDS_BETWEEN_FAILURES))

    def _is_late(self, now: float, steps: int = 2) -> bool:
        """Whether the wall time is too near for another step and a checkpoint, twice over.

        The second checkpoint is only a reserve, and gets a twentieth of the wall time at most.
        """
        write = max(self._longest_write, self._guessed_write)
        # Seconds for the job to exit: 2% of the wall time, within bounds.
        leaving = min(30.0, 0.02 * self._walltime + 0.3)
        margin = steps * self._longest_step + write + min(write, self._walltime / 20) + leaving
        return now - self._requests.began + margin >= self._walltime

    def _save_if_possible(self, save: Callable[[], None]) -> bool:
        """Return whether it saved. A disk that is full now is no reason to end a healthy run."""
        try:
            save()
        except OSError as error:
            if self.comm.is_root:
                tell(f"going on without this checkpoint. {error}")
            return False
        return True
