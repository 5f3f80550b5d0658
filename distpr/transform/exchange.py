"""Three ways to move a half-transformed array between row slabs and column slabs.

All see the array as `[strip, row, value]`. A strip is some neighbouring columns that go to one
rank together. While the array lies by rows, a rank holds all strips of its own rows; while it lies
by columns, all rows of its own strips.
"""

import math
import socket
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, ParamSpec

import numpy as np

from distpr.errors import InputError
from distpr.parallel.communicator import Communicator
from distpr.parallel.messages import Messages
from distpr.parallel.shared_memory import shared_zeros
from distpr.parallel.slabs import Slabs, cut
from distpr.transform.backends import NEEDS, on_all_ranks
from distpr.transform.buffers import aligned_zeros
from distpr.transform.caches import Timed, fastest
from distpr.transform.passes import Passes, Producer, Side

EXCHANGES = ("packed", "transfer")

MOST_BATCHES = 8
"""More batches overlap better with the transforms, and cost more messages. Only the first batch's
transform and the last one's messages overlap with nothing."""
LEAST_MESSAGE_BYTES = 1 << 17
"""A shorter message costs more in latency than the overlap gains."""
LEAST_SHARED_BYTES = 1 << 17
"""Shorter messages are copied so quickly that setting up shared memory would not pay."""
RACE_BYTES = 1 << 23
"""The most that a rank holds while the two exchanges are timed."""
TRANSFER_HANDICAP = 1.3
"""How much faster `Transfer` must be on its own, since it cannot hide behind the transforms."""

P = ParamSpec("P")


class Part(NamedTuple):
    """An array `[strip, row, value]` within an exchange's buffer, which holds some of the rows."""

    offset: int
    first_row: int
    rows: int


@dataclass(frozen=True)
class Layout:
    """How the array is split.

    Attributes:
        values: how many a strip has in each row.
        row_block, strip_block: how many rows, and strips, are transformed at once.
    """

    rows: Slabs
    strips: Slabs
    values: int
    dtype: np.dtype
    row_block: int = 1
    strip_block: int = 1

    @property
    def bytes_for_each_rank(self) -> int:
        """The most that one rank sends to another."""
        longest = len(self.rows.spans[0]) * len(self.strips.spans[0])
        return longest * self.values * self.dtype.itemsize


class Exchange(Passes):
    """Moves the array from row slabs to column slabs, and back.

    Each move is collective. It makes a pass in which `produce` fills one side, and returns when the
    array has arrived on the other. It moves even if `produce` raises, or a study's next trial would
    find the ranks out of step.
    """

    _buffer: np.ndarray
    _by_rows: list[Part]
    """The parts that hold all strips. Their rows count from this rank's first."""
    _by_columns: list[Part]
    """The parts that hold this rank's strips. Their rows count from the array's first."""

    def accessor(
        self, side: Side, bind: Callable[[np.ndarray, list[Part]], Callable[P, None]]
    ) -> Callable[P, None]:
        """Return `bind(buffer, parts)`, which copies to or from a side, for use within passes."""
        parts = self._by_rows if side == "rows" else self._by_columns
        return self.guarded(side, bind(self._buffer, parts))

    def touch(self) -> None:
        """Have the system provide the memory now, so that a timing does not include that."""
        self._buffer.fill(0)

    def rows_to_columns(self, produce: Producer) -> None:
        raise NotImplementedError

    def columns_to_rows(self, produce: Producer) -> None:
        raise NotImplementedError

    def advance(self) -> None:
        """Let what is under way move on. A producer calls it between its blocks."""


def make_exchange(name: str, layout: Layout) -> Exchange:
    """Build the named exchange. Collective.

    "auto" shares a large array where the ranks can, and otherwise takes the faster of the two that
    send messages. A tiny array, of which some rank holds nothing, is packed in any case.
    """
    comm = layout.rows.comm
    every_rank_holds_some = all(layout.rows.spans) and all(layout.strips.spans)
    if comm.size == 1 or not every_rank_holds_some:
        return PackedExchange(layout)
    if name == "auto":
        is_large = layout.bytes_for_each_rank >= LEAST_SHARED_BYTES
        if is_large and (shared := SharedExchange.if_possible(layout)):
            return shared
        name = faster_exchange(comm, layout.bytes_for_each_rank)
    return TransferExchange(layout) if name == "transfer" else PackedExchange(layout)


def require_exchange(comm: Communicator, name: str) -> None:
    """Refuse an exchange whose library some rank lacks. Collective."""
    if name == "transfer" and on_all_ranks(comm, "mpi4py-fft") is None:
        raise InputError(
            f"The exchange 'transfer' is mpi4py-fft's, which needs {NEEDS['mpi4py-fft']}. "
            "Install that, or leave --exchange out."
        )


def faster_exchange(comm: Communicator, bytes_for_each_rank: int) -> str:
    """Return the name of the exchange that is faster on these hosts. Collective.

    The two are timed on messages of about this size, and the winner is cached.
    """
    if on_all_ranks(comm, "mpi4py-fft") is None:
        return "packed"
    from mpi4py import MPI

    # A message is `side` strips of `side` rows, each with 4 values of 16 bytes. The side is a
    # power of two, so that problems of like size share a race.
    values = min(bytes_for_each_rank, RACE_BYTES // comm.size) // (4 * 16)
    side = 1 << max(0, values.bit_length() - 1) // 2
    lines = Slabs(comm, side * comm.size)

    def prepare(name: str) -> Timed:
        exchange = make_exchange(name, Layout(lines, lines, 4, np.dtype(complex)))
        exchange.touch()
        directions = exchange.rows_to_columns, exchange.columns_to_rows
        return lambda: [move(lambda lines: None) for move in directions]

    hosts = len(set(comm.gather_all(socket.gethostname())))
    library = zlib.crc32(MPI.Get_library_version().encode())
    race = f"exchange-{library:08x}-{hosts}-hosts-{comm.size}-ranks-{side}"
    return fastest(comm, race, {"packed": 1.0, "transfer": TRANSFER_HANDICAP}, prepare)


def batch_count(bytes_for_each_rank: float) -> int:
    """Return into how many batches a rank cuts its rows, or its strips.

    On the way back, each batch of strips is a message for each batch of rows: hence the root.
    """
    return max(1, min(MOST_BATCHES, math.isqrt(int(bytes_for_each_rank) // LEAST_MESSAGE_BYTES)))


def _batches(length: int, count: int, block: int) -> list[range]:
    """Up to `count` ranges of whole blocks."""
    return list(cut(range(length), block * max(1, -(-length // (block * count)))))


class PackedExchange(Exchange):
    """Contiguous messages, each sent while the next is being transformed.

    A rank's part for itself is never copied: its columns are read where its rows were written.
    """

    def __init__(self, layout: Layout) -> None:
        rows, strips, comm = layout.rows, layout.strips, layout.rows.comm
        count = batch_count(layout.bytes_for_each_rank) if comm.size > 1 else 1
        self._strips, self._values, self._messages = strips, layout.values, Messages(comm.mpi)
        self._rank = comm.rank
        self._others = [(comm.rank + step) % comm.size for step in range(1, comm.size)]
        self._strip_batches = [_batches(len(s), count, layout.strip_block) for s in strips.spans]
        row_batches = [_batches(len(span), count, layout.row_block) for span in rows.spans]

        row_size = strips.length * layout.values
        self._by_rows = [Part(b.start * row_size, b.start, len(b)) for b in row_batches[comm.rank]]
        self._by_columns = [
            Part(offset + strips.mine.start * n * layout.values, rows.mine.start + first, n)
            for offset, first, n in self._by_rows
        ]
        end = len(rows.mine) * row_size
        self._from: dict[int, list[Part]] = {other: [] for other in self._others}
        for other in self._others:
            for batch in row_batches[other]:
                self._from[other].append(
                    Part(end, rows.spans[other].start + batch.start, len(batch))
                )
                end += len(strips.mine) * len(batch) * layout.values
            self._by_columns += self._from[other]
        self._buffer = aligned_zeros((end,), layout.dtype)

    def _span(self, part: Part, strips: range) -> np.ndarray:
        """Return the stretch of the buffer that holds these strips of a part."""
        size = part.rows * self._values
        return self._buffer[part.offset + strips.start * size : part.offset + strips.stop * size]

    def rows_to_columns(self, produce: Producer) -> None:
        for other in self._others:
            for part in self._from[other]:
                self._messages.receive(self._span(part, range(len(self._strips.mine))), other)

        def send(number: int) -> None:
            for other in self._others:
                strips = self._strips.spans[other]
                self._messages.send(self._span(self._by_rows[number], strips), other)

        batches = [range(first, first + rows) for _, first, rows in self._by_rows]
        self._produce_and_send("rows", batches, produce, send)

    def columns_to_rows(self, produce: Producer) -> None:
        for other in self._others:
            for batch in self._strip_batches[other]:
                strips = self._strips.spans[other][batch.start : batch.stop]
                for part in self._by_rows:
                    self._messages.receive(self._span(part, strips), other)
        batches = self._strip_batches[self._rank]

        def send(number: int) -> None:
            for other in self._others:
                for part in self._from[other]:
                    self._messages.send(self._span(part, batches[number]), other)

        self._produce_and_send("columns", batches, produce, send)

    def _produce_and_send(
        self, side: Side, batches: list[range], produce: Producer, send: Callable[[int], None]
    ) -> None:
        """Fill and send each batch in turn, and wait for all messages."""
        sent = 0
        try:
            with self.pass_over(side):
                for batch in batches:
                    produce(batch)
                    send(sent)
                    sent += 1
        finally:
            for number in range(sent, len(batches)):
                send(number)
            self._messages.finish()

    def advance(self) -> None:
        self._messages.advance()


class TransferExchange(Exchange):
    """mpi4py-fft's `Transfer`: one `Alltoallw` on subarray types, left to the MPI library."""

    def __init__(self, layout: Layout) -> None:
        from mpi4py.MPI import COMM_SELF
        from mpi4py_fft.pencil import Pencil

        rows, strips, comm = layout.rows, layout.strips, layout.rows.comm
        # A pencil deals out single indices, so strips that go together share one.
        shape = strips.length // strips.unit, strips.unit, rows.length, layout.values
        pencil = Pencil([COMM_SELF, COMM_SELF, comm.mpi, COMM_SELF], shape, axis=0)
        turned = pencil.pencil(2)
        self._transfer = pencil.transfer(turned, layout.dtype)
        comm.held.callback(self._transfer.destroy)

        boundary = math.prod(pencil.subshape)
        self._buffer = aligned_zeros((boundary + math.prod(turned.subshape),), layout.dtype)
        self._rows = self._buffer[:boundary].reshape(pencil.subshape)
        self._columns = self._buffer[boundary:].reshape(turned.subshape)
        self._by_rows = [Part(offset=0, first_row=0, rows=len(rows.mine))]
        self._by_columns = [Part(offset=boundary, first_row=0, rows=rows.length)]
        self._layout = layout

    def rows_to_columns(self, produce: Producer) -> None:
        try:
            with self.pass_over("rows"):
                produce(range(len(self._layout.rows.mine)))
        finally:
            self._transfer.forward(self._rows, self._columns)

    def columns_to_rows(self, produce: Producer) -> None:
        try:
            with self.pass_over("columns"):
                produce(range(len(self._layout.strips.mine)))
        finally:
            self._transfer.backward(self._columns, self._rows)


class SharedExchange(Exchange):
    """No messages: within one host, each rank reads its columns where the others wrote their rows.

    The ranks' rows do not overlap, and nor do their columns. So they need only wait for each other
    whenever they turn from one side to the other.
    """

    def __init__(self, layout: Layout, buffer: np.ndarray) -> None:
        rows, strips, values = layout.rows, layout.strips, layout.values
        row_size = strips.length * values
        self._buffer, self._layout = buffer, layout
        self._by_rows = [Part(rows.mine.start * row_size, 0, len(rows.mine))]
        skipped = strips.mine.start * values
        self._by_columns = [
            Part(span.start * row_size + skipped * len(span), span.start, len(span))
            for span in rows.spans
        ]
        self._lies_by: Side = "rows"

    @classmethod
    def if_possible(cls, layout: Layout) -> "SharedExchange | None":
        """Return the exchange, or None if the ranks cannot share that much memory. Collective."""
        rows, row_size = layout.rows, layout.strips.length * layout.values
        own = range(rows.mine.start * row_size, rows.mine.stop * row_size)
        buffer = shared_zeros(rows.comm, rows.length * row_size, layout.dtype, own)
        return None if buffer is None else cls(layout, buffer)

    def rows_to_columns(self, produce: Producer) -> None:
        self._fill_and_turn(produce, self._layout.rows, "rows", "columns")

    def columns_to_rows(self, produce: Producer) -> None:
        self._fill_and_turn(produce, self._layout.strips, "columns", "rows")

    def _fill_and_turn(self, produce: Producer, lines: Slabs, before: Side, after: Side) -> None:
        try:
            with self.pass_over(before):
                produce(range(len(lines.mine)))
        finally:
            self._turn_to(after)

    def _turn_to(self, side: Side) -> None:
        if side != self._lies_by:
            self._layout.rows.comm.barrier()
            self._lies_by = side

    def touch(self) -> None:
        """Do nothing: shared memory is provided when it is made."""
