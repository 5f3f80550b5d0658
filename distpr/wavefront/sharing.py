"""Sharing a chain's work: whole images first, then colours, and slabs only where those run out."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Literal, TypeVar

import numpy as np

from distpr.parallel.communicator import Communicator
from distpr.transform.planner import Planner

T = TypeVar("T")
U = TypeVar("U")

Split = Literal["images", "colours", "rows"]

LEAST_ROWS = 96
"""Of the pupil, for each rank. A thinner slab does not repay its exchange."""
EFFICIENCY: dict[Split, float] = {"images": 1.0, "colours": 0.9, "rows": 0.7}
"""Colours need the light to be summed, and rows an exchange as well; all ranks repeat the rest."""
LEAST_THREAD_WORK = 3e6
"""Multiply-adds in a task. On less, threads only wait for each other in the interpreter."""


def deal(costs: Sequence[float], ranks: int) -> np.ndarray:
    """Each task's rank: the dearest first, to the rank that has least so far."""
    loads, owners = np.zeros(ranks), np.zeros(len(costs), int)
    for task in np.argsort(np.negative(costs), kind="stable"):
        owners[task] = loads.argmin()
        loads[owners[task]] += costs[task]
    return owners


def choose_split(costs: Sequence[float], colours: int, rows: int, ranks: int) -> Split:
    """The one that keeps the ranks busiest."""
    speeds: dict[Split, float] = {
        "images": sum(costs) / np.bincount(deal(costs, ranks), costs).max(),
        "colours": colours / -(-colours // ranks),
        "rows": min(ranks, rows // LEAST_ROWS),
    }
    return max(speeds, key=lambda split: speeds[split] * EFFICIENCY[split])


@dataclass(frozen=True)
class Sharing:
    """`owners` are the batches' ranks where images are split. Otherwise all ranks work on all."""

    planner: Planner
    split: Split
    owners: np.ndarray

    @classmethod
    def of(cls, planner: Planner, costs: Sequence[float], colours: int, rows: int) -> "Sharing":
        """A reproducible run splits only images, whose sums can be put in a fixed order."""
        ranks = planner.comm.size
        split = "images" if planner.reproducible else choose_split(costs, colours, rows, ranks)
        return cls(planner, split, deal(costs, ranks))

    @property
    def team(self) -> Communicator:
        """The ranks that work on one batch together."""
        return Communicator() if self.split == "images" else self.planner.comm

    @property
    def slabs(self) -> Communicator:
        """The ranks that split the pupil's rows."""
        return self.planner.comm if self.split == "rows" else Communicator()

    def is_mine(self, batch: int) -> bool:
        return self.split != "images" or self.owners[batch] == self.planner.comm.rank

    def my_colours(self, colours: list[T]) -> list[T]:
        comm = self.planner.comm
        return colours[comm.rank :: comm.size] if self.split == "colours" else colours

    def map(self, work: Callable[[T], U], tasks: Sequence[T], cost: float) -> Iterator[U]:
        """On this rank's threads, where each task has about `cost` multiply-adds."""
        threads = min(self.planner.threads, len(tasks))
        if threads < 2 or self.team.size > 1 or cost < LEAST_THREAD_WORK:
            yield from map(work, tasks)
            return

        def quietly(task: T) -> U:
            with np.errstate(all="ignore"):
                return work(task)

        with ThreadPoolExecutor(threads) as pool:
            yield from pool.map(quietly, tasks)

    def collect(self, results: Iterable[T]) -> list[T]:
        """From this rank's result for each of its batches, those of all batches, in order."""
        if self.split != "images":
            return list(results)
        parts = [iter(each) for each in self.planner.comm.gather_all(list(results))]
        return [next(parts[owner]) for owner in self.owners]

    def total(self, shares: Iterable[np.ndarray], size: int) -> np.ndarray:
        """The sum of all ranks' shares for all batches, in one `Allreduce`."""
        total = np.zeros(size)
        for share in self.collect(shares) if self.planner.reproducible else shares:
            total += share
        return total if self.planner.reproducible else self.planner.comm.sum(total)
