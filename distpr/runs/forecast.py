"""The memory that a solve will take, worked out before anything large is allocated."""

import math
from dataclasses import dataclass

from distpr.parallel.communicator import Communicator
from distpr.precision import PRECISIONS
from distpr.runs.choices import memory_needs, stages_for
from distpr.schema.problem import MemoryNeeds, Plan, Problem
from distpr.schema.settings import Settings

PROCESS_BYTES = 235 << 20
"""Python, the libraries and the pieces that are read and written, on each rank."""
LEAST_LINES = 32
"""The fewest lines for each rank. With fewer, it sends more messages than it transforms blocks."""
HEADROOM = 0.85
"""The share of a node's memory that a layout may fill. The rest allows for the forecast's error."""


@dataclass(frozen=True)
class Forecast:
    """A solve's needs of memory, for any number of ranks.

    `most` covers the whole recipe, and `least` a run that its first method finishes.
    """

    plan: Plan
    settings: Settings
    least: MemoryNeeds
    most: MemoryNeeds

    @classmethod
    def of(cls, problem: Problem, settings: Settings, comm: Communicator) -> "Forecast":
        most = memory_needs(problem, settings)
        first = memory_needs(
            problem, settings.changed(method=stages_for(problem, settings)[0].name)
        )
        may_end_early = settings.method == "auto" and not most.needs_full_model
        least = most._replace(vectors=first.vectors) if may_end_early else most
        return cls(problem.plan(comm), settings, least, most)

    def bytes_per_rank(self, ranks: int, needs: MemoryNeeds) -> float:
        """Return the memory that each of so many ranks takes, the process itself included."""
        size = PRECISIONS[self.settings.precision].real.itemsize
        return PROCESS_BYTES + size * self.plan.reals(ranks, needs) / ranks

    @property
    def most_ranks(self) -> int:
        """The most ranks that the grid is worth splitting over."""
        return max(1, self.plan.lines // LEAST_LINES)

    def layout(self, node_bytes: float, cores: int) -> tuple[int, int]:
        """The fewest such nodes that hold the whole recipe, and the ranks for each."""
        nodes = 1
        while True:
            # The processes themselves may take a quarter of a node's memory.
            affordable = int(node_bytes / PROCESS_BYTES / 4)
            ranks = max(1, min(cores, self.most_ranks // nodes, affordable))
            needed = ranks * self.bytes_per_rank(nodes * ranks, self.most)
            if needed <= HEADROOM * node_bytes or nodes >= self.plan.lines:
                return nodes, ranks
            nodes = math.ceil(1.1 * nodes)  # One by one at first, and then by tenths.
