"""The collective operations that distpr needs, with MPI or on one process without it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np

if TYPE_CHECKING:
    from mpi4py import MPI

T = TypeVar("T")

Spans = tuple[Sequence[int], Sequence[int]]
"""For each rank, how many elements of a flat buffer are its own, and where they begin."""


@dataclass(frozen=True)
class Communicator:
    """A group of ranks. Every method is collective, and returns the same on all of them.

    Without an MPI communicator the group is this process alone.
    """

    mpi: MPI.Intracomm | None = None
    alarm: MPI.Intracomm | None = None
    """The same ranks, for those that have failed to meet on while the others are busy."""

    @property
    def rank(self) -> int:
        return 0 if self.mpi is None else self.mpi.rank

    @property
    def size(self) -> int:
        return 1 if self.mpi is None else self.mpi.size

    @property
    def is_root(self) -> bool:
        return self.rank == 0

    def split(self, colour: int) -> Communicator:
        """The group of the ranks that give the same colour. The caller frees it."""
        if self.mpi is None:
            return self
        group = cast("MPI.Intracomm", self.mpi.Split(colour, self.rank))
        if group.size > 1:
            return Communicator(group, group.Dup())
        group.Free()
        return Communicator()

    def free(self) -> None:
        for each in (self.mpi, self.alarm):
            if each is not None:
                each.Free()

    def barrier(self) -> None:
        if self.mpi is not None:
            self.mpi.Barrier()

    def broadcast(self, value: Any, source: int = 0) -> Any:
        return value if self.mpi is None else self.mpi.bcast(value, source)

    def gather_all(self, value: T) -> list[T]:
        """Each rank's small value, in rank order."""
        return [value] if self.mpi is None else self.mpi.allgather(value)

    def sum(self, values: np.ndarray) -> np.ndarray:
        if self.mpi is None:
            return values
        total = np.empty_like(values)
        self.mpi.Allreduce(np.ascontiguousarray(values), total)
        return total

    def exchange(self, send: np.ndarray, sent: Spans, receive: np.ndarray, received: Spans) -> None:
        """Trade spans of flat buffers with the other ranks. A rank's span for itself is empty."""
        if self.mpi is not None:
            self.mpi.Alltoallv([send, sent], [receive, received])

    @contextmanager
    def together(self) -> Iterator[None]:
        """Run local work, such as reading a file, so that if one rank raises, all raise."""
        failure = None
        try:
            yield
        except Exception as error:
            failure = error
        failures = [each for each in self.gather_all(failure) if each is not None]
        if failures:
            raise failure or failures[0]

    def on_root(self, task: Callable[[], T]) -> T:
        """Run a task on rank 0 alone, and give every rank its result or its exception."""
        with self.together():
            result = task() if self.is_root else None
        return self.broadcast(result)

    def root_first(self, task: Callable[[], T]) -> T:
        """Run a task that fills a cache on rank 0, and only then on the others."""
        with self.together():
            results = [task()] if self.is_root else []
        return results[0] if results else task()
