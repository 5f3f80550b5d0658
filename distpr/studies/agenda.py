"""Rank 0's record of a study: which trial is next, which are finished, whose fields to keep."""

import heapq
import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

from distpr.errors import InputError
from distpr.results.ledger import Folder, Journal, Trial
from distpr.studies.design import Design
from distpr.studies.judging import has_enough

KEPT = 5
"""How many of the best trials' fields are kept on disk, to compare them at the end."""
KEPT_FOR_GROUPS = 32
"""How many are kept where answers are sorted into groups, which takes a larger sample."""


class Assignment(NamedTuple):
    """A trial for a group of ranks to run."""

    number: int
    keep_below: float
    """A trial with a larger `Trial.rank` cannot be among the best, so its field is not saved."""


class StudyProgress(NamedTuple):
    """How many of the trials have finished, and the best one's error."""

    finished: int
    trials: int
    least_error: float


def best_of(trials: Iterable[Trial], count: int) -> list[Trial]:
    """Return the `count` best trials, best first, without those that diverged or failed."""
    sound = (trial for trial in trials if math.isfinite(trial.error))
    return heapq.nsmallest(count, sound, key=lambda trial: (trial.rank, trial.error, trial.number))


class Agenda:
    """Hands out a study's trials in order, and records their outcomes.

    The study is the trials numbered under `end`, which `until_successes` may bring forward.

    It does so by the trials' order and not by when they finish. So the study does not depend on
    the ranks, and does not favour the starts that happen to be quick. An agenda covers
    the trials up to the end of one generation, and keeps the fields of the `kept` best.
    """

    def __init__(
        self,
        design: Design,
        journal: Journal,
        folder: Folder,
        progress: Callable[[StudyProgress], None],
        *,
        generation: int,
        kept: int,
    ) -> None:
        self._kept = kept
        self._design, self._journal = design, journal
        self._folder, self._progress = folder, progress
        last = max(journal.trials, default=0)
        if design.generations > 1:
            if (needed := design.generation(last) + 1) > design.generations:
                raise InputError(
                    f"{folder.path} already holds {needed} generations. Raise --generations."
                )
        elif (needed := design.start(last) + 1) > design.starts:
            raise InputError(
                f"{folder.path} already holds {needed} starts. Raise --starts to that."
            )
        self.end = (generation + 1) * design.trials_per_generation
        self._unassigned = (number for number in range(self.end) if number not in journal.trials)
        self._in_order: list[Trial] = []
        self._best: list[Trial] = []
        self._on_disk = folder.numbers("kept") & journal.trials.keys()
        self._take_in(list(journal.trials.values()))

    @property
    def is_complete(self) -> bool:
        return len(self._in_order) >= self.end

    @property
    def finished(self) -> int:
        return len(self._journal.trials)

    def next(self) -> Assignment | None:
        """Return the next trial to run, or None if all have been handed out."""
        number = next(self._unassigned, self.end)
        bar = self._best[-1].rank if len(self._best) == self._kept else math.inf
        return Assignment(number, bar) if number < self.end else None

    def record(self, trial: Trial, history: list[float]) -> None:
        """Write a finished trial to the journal, and delete its checkpoint."""
        self._journal.record(trial, history)
        self._folder.running(trial.number).unlink(missing_ok=True)
        self._on_disk.add(trial.number)
        self._take_in([trial])

    def _take_in(self, fresh: list[Trial]) -> None:
        """Update the study's end and its best trials, and delete the fields that drop out."""
        known, wanted = len(self._in_order), self._design.until_successes
        while not self.is_complete and (trial := self._journal.trials.get(len(self._in_order))):
            self._in_order.append(trial)
            ends_a_start = len(self._in_order) % len(self._design.recipes) == 0
            if (
                wanted
                and ends_a_start
                and has_enough(self._in_order, self._design.tolerance, wanted)
            ):
                self.end = len(self._in_order)
        # A trial that may yet fall beyond the end must not push out one that is sure to count.
        entrants = self._in_order[known:] if wanted else fresh
        with_fields = (trial for trial in entrants if trial.number in self._on_disk)
        self._best = best_of([*self._best, *with_fields], self._kept)
        settled = {each for each in self._on_disk if not wanted or each < len(self._in_order)}
        for number in settled - {trial.number for trial in self._best}:
            self._folder.kept(number).unlink(missing_ok=True)
            self._on_disk.remove(number)
        least = self._best[0].error if self._best else math.inf
        self._progress(StudyProgress(self.finished, self._design.trials, least))
