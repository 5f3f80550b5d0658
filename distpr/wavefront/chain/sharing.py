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
"""The fewest rows of the pupil for each rank. A thinner slab does not repay its exchange."""
EFFICIENCY: dict[Split, float] = {"images": 1.0, "colours": 0.9, "rows": 0.7}
"""The share of the ideal speed that each split is taken to reach. Colours need the light to be
summed, and rows an exchange as well; all ranks repeat the rest."""
LEAST_THREAD_WORK = 3e6
"""The fewest multiply-adds in a thread's task. On less, threads wait for the interpreter's lock."""


def deal(costs: Sequence[float], ranks: int) -> np.ndarray:
    """Return each task's rank. The dearest goes first, to the rank that has least so far."""
    loads, owners = np.zeros(ranks), np.zeros(len(costs), int)
    for task in np.argsort(np.negative(costs), kind="stable"):
        owners[task] = loads.argmin()
        loads[owners[task]] += costs[task]
    return owners


def choose_split(costs: Sequence[float], colours: int, rows: int, ranks: int) -> Split:
    """Return the way of sharing the work that keeps the ranks busiest."""
    speeds: dict[Split, float] = {
        "images": sum(costs) / np.bincount(deal(costs, ranks), costs).max(),
        "colours": colours / -(-colours // ranks),
        "rows": min(ranks, rows // LEAST_ROWS),
    }
    return max(speeds, key=lambda split: speeds[split] * EFFICIENCY[split])


@dataclass(frozen=True)
class Sharing:
    """How a chain's batches are shared among ranks and threads.

    `owners` are the batches' ranks where images are split. Otherwise all ranks work on all.
    """

    planner: Planner
    split: Split
    owners: np.ndarray

    @classmethod
    def of(cls, planner: Planner, costs: Sequence[float], colours: int, rows: int) -> "Sharing":
        """Choose the sharing for batches of these costs.

        A reproducible run splits only images, whose sums can be put in a fixed order.
        """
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
        """Return whether this rank works on a batch."""
        return self.split != "images" or self.owners[batch] == self.planner.comm.rank

    def my_colours(self, colours: list[T]) -> list[T]:
        """Return the colours that this rank works on."""
        comm = self.planner.comm
        return colours[comm.rank :: comm.size] if self.split == "colours" else colours

    def map(self, work: Callable[[T], U], tasks: Sequence[T], cost: float) -> Iterator[U]:
        """Yield each task's result, using threads if its `cost` in multiply-adds repays them."""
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
        """Return the results of all batches in order, given those of this rank's."""
        if self.split != "images":
            return list(results)
        parts = [iter(each) for each in self.planner.comm.gather_all(list(results))]
        return [next(parts[owner]) for owner in self.owners]

    def total(self, shares: Iterable[np.ndarray], size: int) -> np.ndarray:
        """Sum all ranks' shares of all batches: in one `Allreduce`, or in order if reproducible."""
        total = np.zeros(size)
        for share in self.collect(shares) if self.planner.reproducible else shares:
            total += share
        return total if self.planner.reproducible else self.planner.comm.sum(total)
