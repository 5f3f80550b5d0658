"""The collective operations that distpr needs, with MPI or on one process without it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np

from distpr.parallel.messages import Messages

if TYPE_CHECKING:
    from mpi4py import MPI

T = TypeVar("T")


@dataclass(frozen=True)
class Communicator:
    """A group of ranks. Every method is collective, and returns the same on all of them.

    Without an MPI communicator the group is this process alone.
    """

    mpi: MPI.Intracomm | None = None
    alarm: MPI.Intracomm | None = None
    """A second communicator of these ranks, on which failed ones meet while the others are busy."""
    held: ExitStack = field(default_factory=ExitStack, compare=False, repr=False)
    """What was made for these ranks, such as smaller groups, and is freed with them."""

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
        """Free the MPI communicators, and all that is `held` for them."""
        self.held.close()
        for each in (self.mpi, self.alarm):
            if each is not None:
                each.Free()

    def barrier(self) -> None:
        if self.mpi is not None:
            self.mpi.Barrier()

    def broadcast(self, value: Any, source: int = 0) -> Any:
        """Return the small value that the rank `source` has given."""
        return value if self.mpi is None else self.mpi.bcast(value, source)

    def gather_all(self, value: T) -> list[T]:
        """Each rank's small value, in rank order."""
        return [value] if self.mpi is None else self.mpi.allgather(value)

    def sum(self, values: np.ndarray) -> np.ndarray:
        """Return the elementwise sum of all ranks' arrays."""
        if self.mpi is None:
            return values
        total = np.empty_like(values)
        self.mpi.Allreduce(np.ascontiguousarray(values), total)
        return total

    def exchange(self, sent: Sequence[np.ndarray], received: Sequence[np.ndarray]) -> None:
        """Send an array to each other rank, and fill a contiguous one from each."""
        messages = Messages(self.mpi)
        others = [(self.rank + step) % self.size for step in range(1, self.size)]
        outgoing = {other: np.ascontiguousarray(sent[other]) for other in others}
        for other in others:
            messages.receive(received[other], other)
        for other in others:
            messages.send(outgoing[other], other)
        messages.finish()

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
