"""Splitting an array's first axis over the ranks, and moving data between such splits.

A rank's slab is its run of consecutive lines, and a span is the range of their numbers.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from distpr.parallel.communicator import Communicator

PIECE_ELEMENTS = 1 << 18
"""The most elements that are read, written or worked on by NumPy at once."""


def as_slice(span: range, origin: int = 0) -> slice:
    """Return the slice that takes these lines from an array which begins at line `origin`."""
    return slice(span.start - origin, span.stop - origin)


def overlap(first: range, second: range) -> range:
    """Return the lines that two spans have in common, which may be none."""
    start = max(first.start, second.start)
    return range(start, max(start, min(first.stop, second.stop)))


def cut(span: range, length: int) -> Iterator[range]:
    """Yield a span in consecutive runs of `length` lines. The last may be shorter."""
    return (span[offset : offset + length] for offset in range(0, len(span), length))


def pieces(rows: range, width: int) -> Iterator[range]:
    """The rows in runs of bounded size."""
    return cut(rows, max(1, PIECE_ELEMENTS // max(1, width)))


@dataclass(frozen=True)
class Slabs:
    """`length` lines dealt to the ranks in order, as evenly as whole `unit`s allow.

    A rank may get none. With `ordered_sums`, totals do not depend on the number of ranks.
    """

    comm: Communicator
    length: int
    unit: int = 1
    ordered_sums: bool = False
    tail: int = 0
    """How many of the lines, the last ones, go to the last rank on top of its share."""
    multiplicity: np.ndarray | None = field(default=None, compare=False)
    """How often each of this rank's lines counts in a total, where some stand for their mirror."""
    given_spans: tuple[range, ...] | None = None
    """Each rank's lines, where something else has dealt them."""

    @cached_property
    def spans(self) -> list[range]:
        """Each rank's lines, in rank order."""
        if self.given_spans is not None:
            return list(self.given_spans)
        dealt, size = self.length - self.tail, self.comm.size
        share, extra = divmod(-(-dealt // self.unit), size)
        starts = [min(dealt, (rank * share + min(rank, extra)) * self.unit) for rank in range(size)]
        return [range(*ends) for ends in pairwise([*starts, self.length])]

    @cached_property
    def mine(self) -> range:
        """This rank's lines."""
        return self.spans[self.comm.rank]

    def pieces(self, width: int) -> Iterator[tuple[range, slice]]:
        """This rank's lines in bounded runs: their global numbers, and their place in the slab."""
        return ((rows, as_slice(rows, self.mine.start)) for rows in pieces(self.mine, width))

    def total(self, line_sums: np.ndarray) -> np.ndarray:
        """Add up over all ranks an array whose last axis runs over this rank's lines."""
        return totals((self, line_sums))[0]

    def gram(self, maps: np.ndarray) -> np.ndarray:
        """The inner products of some maps `[map, line, x]` with each other."""
        if self.ordered_sums:
            lines = np.ascontiguousarray(maps.transpose(1, 0, 2))
            return self.total(np.moveaxis(lines @ lines.transpose(0, 2, 1), 0, -1))
        flat = maps.reshape(len(maps), maps.shape[1] * maps.shape[2])
        return self.comm.sum((flat @ flat.T).astype(float))

    def products(self, maps: np.ndarray, other: np.ndarray) -> np.ndarray:
        """Return the inner products of some maps `[map, line, x]` with one other `[line, x]`."""
        return self.total(np.einsum("kyx,yx->ky", maps, other))


def totals(*terms: tuple[Slabs, np.ndarray]) -> list[np.ndarray]:
    """`Slabs.total` of several arrays, in one reduction."""
    shares = [_contribution(slabs, line_sums) for slabs, line_sums in terms]
    if terms[0][0].comm.size == 1:
        return [share.sum(axis=-1) for share in shares]
    summed = terms[0][0].comm.sum(np.concatenate([share.ravel() for share in shares]))
    ends = accumulate(share.size for share in shares)
    return [
        summed[end - share.size : end].reshape(share.shape).sum(axis=-1)
        for share, end in zip(shares, ends, strict=True)
    ]


def _contribution(slabs: Slabs, line_sums: np.ndarray) -> np.ndarray:
    """Return this rank's part in a reduction: one sum or, for ordered sums, one for each line."""
    if slabs.multiplicity is not None:
        line_sums = line_sums * slabs.multiplicity
    if not slabs.ordered_sums:
        return line_sums.sum(axis=-1, keepdims=True, dtype=np.float64)
    # Adding zeros is exact, so every rank receives each line's sum unchanged.
    all_lines = np.zeros((*line_sums.shape[:-1], slabs.length))
    all_lines[..., as_slice(slabs.mine)] = line_sums
    return all_lines


def _all_to_all(comm: Communicator, parts: list[np.ndarray], sizes: list[int]) -> list[np.ndarray]:
    """Send part `r` to rank `r`, and return the flat parts, of the given sizes, from each."""
    own = parts[comm.rank]
    received = [
        own if rank == comm.rank else np.empty(size, own.dtype) for rank, size in enumerate(sizes)
    ]
    comm.exchange(parts, received)
    return received


def transpose(slab: np.ndarray, rows: Slabs, columns: Slabs) -> np.ndarray:
    """From this rank's rows `[y, x]` of an array, this rank's columns `[x, y]`."""
    width = len(columns.mine)
    parts = [slab[:, as_slice(span)] for span in columns.spans]
    received = _all_to_all(rows.comm, parts, [len(span) * width for span in rows.spans])
    transposed = np.empty((width, rows.length), slab.dtype)
    for span, part in zip(rows.spans, received, strict=True):
        part = part.reshape(len(span), width)
        for band in cut(span, 128):  # Few enough rows to stay in cache while they are read.
            transposed[:, as_slice(band)] = part[as_slice(band, span.start)].T
    return transposed


def regroup(slab: np.ndarray, rows: Slabs, columns: Slabs) -> np.ndarray:
    """From this rank's rows of an array, return its columns, still as `[y, x]`."""
    if rows.comm.size == 1:
        return np.ascontiguousarray(slab)
    width = len(columns.mine)
    parts = [slab[:, as_slice(span)] for span in columns.spans]
    received = _all_to_all(rows.comm, parts, [len(span) * width for span in rows.spans])
    pairs = zip(rows.spans, received, strict=True)
    return np.ascontiguousarray(np.vstack([part.reshape(len(span), width) for span, part in pairs]))


def redistribute(slab: np.ndarray, old: Slabs, new: Slabs) -> np.ndarray:
    """Return this rank's rows under the `new` split, from its rows under the `old`."""
    return take_rows(slab, old, new.spans)


def take_rows(
    slab: np.ndarray, slabs: Slabs, wanted: list[range], dtype: np.dtype | None = None
) -> np.ndarray:
    """Return the rows `wanted[rank]` to each rank, whoever holds them. Collective.

    Rows beyond the array's ends are zero.
    """
    width, mine = slab.shape[1], wanted[slabs.comm.rank]
    parts = [slab[as_slice(overlap(slabs.mine, span), slabs.mine.start)] for span in wanted]
    spans = [overlap(span, mine) for span in slabs.spans]
    received = _all_to_all(slabs.comm, parts, [len(span) * width for span in spans])
    taken = np.zeros((len(mine), width), dtype or slab.dtype)
    for span, part in zip(spans, received, strict=True):
        taken[as_slice(span, mine.start)] = part.reshape(len(span), width)
    return taken


def add_rows(taken: np.ndarray, wanted: list[range], slab: np.ndarray, slabs: Slabs) -> None:
    """The adjoint of `take_rows`: add every rank's rows to those who hold them."""
    width, mine = slab.shape[1], wanted[slabs.comm.rank]
    parts = [taken[as_slice(overlap(span, mine), mine.start)] for span in slabs.spans]
    spans = [overlap(slabs.mine, span) for span in wanted]
    received = _all_to_all(slabs.comm, parts, [len(span) * width for span in spans])
    for span, part in zip(spans, received, strict=True):
        slab[as_slice(span, slabs.mine.start)] += part.reshape(len(span), width)


def sample(slab: np.ndarray, slabs: Slabs, lines: range, within: slice) -> np.ndarray:
    """On every rank, `array[lines, within]`. The caller keeps this small."""
    local = [line - slabs.mine.start for line in lines if line in slabs.mine]
    return np.concatenate(slabs.comm.gather_all(slab[local, within]))


def stream(comm: Communicator, slab: np.ndarray, rows: range) -> Iterator[tuple[range, np.ndarray]]:
    """Bring every rank's rows to rank 0 in bounded pieces. Yields there, and nowhere else."""
    width = slab.shape[1]
    for owner, span in enumerate(comm.gather_all(rows)):
        for piece in pieces(span, width):
            if comm.rank == owner:
                values = np.ascontiguousarray(slab[as_slice(piece, rows.start)])
                if comm.is_root:
                    yield piece, values
                elif comm.mpi is not None:
                    comm.mpi.Ssend(values, 0)
            elif comm.is_root and comm.mpi is not None:
                values = np.empty((len(piece), width), slab.dtype)
                comm.mpi.Recv(values, owner)
                yield piece, values
