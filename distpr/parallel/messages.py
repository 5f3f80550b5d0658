"""Messages that travel while the rank goes on computing."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from mpi4py import MPI

MOST_BYTES = 1 << 30
"""The longest message. Before version 4, MPI counts in 32 bits, so longer arrays go in several."""
TAG = 1
"""The tag of these messages. It keeps them apart from a study's reports, which have the default."""


class Messages:
    """Sends and receives of contiguous arrays. An empty array is no message.

    Two ranks must post their messages to each other in the same order. No array may be touched
    until `finish` has returned.
    """

    def __init__(self, mpi: MPI.Intracomm | None) -> None:
        self._mpi = mpi
        self._pending: list[MPI.Request] = []

    def send(self, array: np.ndarray, rank: int) -> None:
        if self._mpi is not None:
            self._pending += [self._mpi.Isend(each, rank, TAG) for each in _in_messages(array)]

    def receive(self, array: np.ndarray, rank: int) -> None:
        if self._mpi is not None:
            self._pending += [self._mpi.Irecv(each, rank, TAG) for each in _in_messages(array)]

    def advance(self) -> None:
        """Let the pending messages move on, without waiting for them.

        Call this often: most MPI libraries move data only while one of their functions runs.
        """
        if self._pending:
            self._pending[0].Testsome(self._pending)

    def finish(self) -> None:
        """Wait until every send and receive is complete."""
        if self._pending:
            self._pending[0].Waitall(self._pending)
            self._pending = []


def _in_messages(array: np.ndarray) -> list[np.ndarray]:
    """Return views of an array's bytes, each short enough for one message."""
    assert array.flags.c_contiguous
    data = array.reshape(-1).view(np.uint8)
    return [data[start : start + MOST_BYTES] for start in range(0, data.size, MOST_BYTES)]
