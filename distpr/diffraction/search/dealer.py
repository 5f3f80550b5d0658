"""Dealing the search's work to the ranks, and counting what it costs."""

from collections.abc import Callable, Sequence
from dataclasses import astuple
from functools import partial
from typing import Any

from distpr.contest.dealing import side_by_side
from distpr.diffraction.search.phaser import Phaser
from distpr.diffraction.search.starts import Candidate
from distpr.parallel.communicator import Communicator

Found = dict[int, Candidate]
"""The candidates of one start, by the step of their area."""


class Dealer:
    """Runs tasks side by side. Every method is collective.

    Attributes:
        chore: called by each rank on its own, after each task that it has done.
        effort: the pixels transformed so far, but for tasks that were done in vain.
    """

    def __init__(self, comm: Communicator, chore: Callable[[], object]) -> None:
        self.comm, self.chore, self.effort = comm, chore, 0

    def starts(
        self,
        label: str,
        phaser: Phaser,
        tasks: Sequence[Callable[[], Found]],
        is_enough: Callable[[list[Found]], bool] = lambda found: False,
    ) -> list[Found]:
        """Return what tasks find with a phaser, up to the first at which that is enough."""

        def counted(task: Callable[[], Found]) -> tuple[list[tuple[int, Any]], int]:
            before, found = phaser.transforms, task()
            self.chore()
            plain = [(step, astuple(each)) for step, each in found.items()]
            return plain, phaser.transforms - before

        def restore(outcome: tuple[list[tuple[int, Any]], int]) -> Found:
            plain, transforms = outcome
            self.effort += transforms * phaser.size
            return {step: Candidate(*each) for step, each in plain}

        label = f"{label} on {' x '.join(map(str, phaser.shape))} pixels"
        work = [partial(counted, each) for each in tasks]
        return side_by_side(self.comm, label, work, restore, is_enough)

    def objects(
        self,
        label: str,
        phaser: Phaser,
        tasks: Sequence[Callable[[], Candidate]],
        is_enough: Callable[[list[Candidate]], bool] = lambda found: False,
    ) -> list[Candidate]:
        """Do as `starts` does, for tasks that find one candidate each."""

        def as_start(task: Callable[[], Candidate]) -> Found:
            return {0: task()}

        work = [partial(as_start, each) for each in tasks]
        starts = self.starts(label, phaser, work, lambda found: is_enough([f[0] for f in found]))
        return [each[0] for each in starts]
