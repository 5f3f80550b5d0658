"""Complex fields split in row slabs, seen as a real vector space."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from distpr.parallel.communicator import Communicator
from distpr.parallel.compiled import kernel
from distpr.parallel.slabs import Slabs, cut
from distpr.precision import DOUBLE, Precision

CACHE_BYTES = 1 << 17
"""How much of each vector is worked on at once, so that it is fetched from memory only once."""
PARAMETER_WIDTH = 64
"""The complex numbers in a row of a vector without a field. Checkpoints store such rows."""

OnRows = Callable[[np.ndarray, int, int], None]
"""Called as `(block, start, stop)`, with a block that stands for these rows of a vector."""


@kernel("{real}[:, ::1], {real}[:, ::1], int64, int64, float64[::1]")
def row_products(a: np.ndarray, b: np.ndarray, start: int, stop: int, out: np.ndarray) -> None:
    """Set `out` to each row's inner product of `a` and `b`, summed in double precision."""
    for row in range(start, stop):
        left, right = a[row], b[row]
        total = 0.0
        for i in range(left.size):
            total += np.float64(left[i]) * np.float64(right[i])
        out[row] = total


@kernel("{real}[:, ::1], {real}, {real}[:, ::1], int64, int64")
def assign_rows(out: np.ndarray, factor: float, vector: np.ndarray, start: int, stop: int) -> None:
    """Set `out = factor * vector` on the rows `start` to `stop`."""
    for row in range(start, stop):
        target, source = out[row], vector[row]
        for i in range(target.size):
            target[i] = factor * source[i]


@kernel("{real}[:, ::1], {real}, {real}, {real}[:, ::1], int64, int64")
def update_rows(
    out: np.ndarray, keep: float, factor: float, vector: np.ndarray, start: int, stop: int
) -> None:
    """Set `out = keep * out + factor * vector` on the rows `start` to `stop`."""
    for row in range(start, stop):
        target, source = out[row], vector[row]
        for i in range(target.size):
            target[i] = keep * target[i] + factor * source[i]


class SlabSpace:
    """Complex fields `[rows.length, width]`, of which each rank holds its own rows.

    It implements `solvers.interfaces.Space`.
    """

    def __init__(self, rows: Slabs, width: int, precision: Precision) -> None:
        self.rows = rows
        self.width = width
        self.precision = precision
        self.rounding = precision.rounding
        self._spare: list[np.ndarray] = []
        rows_at_once = max(1, CACHE_BYTES // (width * precision.complex.itemsize))
        self._runs = [(run.start, run.stop) for run in cut(range(len(rows.mine)), rows_at_once)]
        self._row_products = row_products.load(rows.comm, precision)
        self._assign_rows = assign_rows.load(rows.comm, precision)
        self._update_rows = update_rows.load(rows.comm, precision)

    def new(self) -> np.ndarray:
        if self._spare:
            return self._spare.pop()
        return np.empty((len(self.rows.mine), self.width), self.precision.complex)

    def release(self, *vectors: np.ndarray) -> None:
        self._spare.extend(vectors)

    def shrink(self) -> None:
        """Give the released vectors' memory back to the system."""
        self._spare.clear()

    def inner(self, *pairs: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        sums = np.empty((len(pairs), len(self.rows.mine)))
        tasks = [
            (self._real(a), self._real(b), out) for (a, b), out in zip(pairs, sums, strict=True)
        ]
        for start, stop in self._runs:
            for a, b, out in tasks:
                self._row_products(a, b, start, stop, out)
        return self.rows.total(sums)

    def combine(self, out: np.ndarray, *terms: tuple[float, np.ndarray]) -> np.ndarray:
        real = self.precision.real.type
        target = self._real(out)
        own = [factor for factor, vector in terms if vector is out]
        others = [
            (real(factor), self._real(vector)) for factor, vector in terms if vector is not out
        ]
        if not others:
            return np.multiply(out, real(sum(own)), out=out) if own else self._zeroed(out)
        keep, one = real(sum(own)), real(1)
        for start, stop in self._runs:
            if own:
                self._update_rows(target, keep, *others[0], start, stop)
            else:
                self._assign_rows(target, *others[0], start, stop)
            for factor, vector in others[1:]:
                self._update_rows(target, one, factor, vector, start, stop)
        return out

    def add_visited(self, out: np.ndarray, factor: float, x: np.ndarray, visit: OnRows) -> None:
        """Add `factor` times what `visit` makes of a copy of `x`, a few rows at a time."""
        rows_at_once = self._runs[0][1] if self._runs else 0
        block, add = np.empty_like(x[:rows_at_once]), self.visited_adder(out, factor, x, visit)
        for start, stop in self._runs:
            add(block, start, stop)

    def visited_adder(self, out: np.ndarray, factor: float, x: np.ndarray, visit: OnRows) -> OnRows:
        """Return what does `add_visited` on some rows, given a block in which to copy them."""
        real, target = self.precision.real.type, self._real(out)
        one, share = real(1), real(factor)

        def add(block: np.ndarray, start: int, stop: int) -> None:
            block[: stop - start, : self.width] = x[start:stop]
            visit(block, start, stop)
            self._update_rows(target[start:stop], one, share, self._real(block), 0, stop - start)

        return add

    def _zeroed(self, vector: np.ndarray) -> np.ndarray:
        vector.fill(0)
        return vector

    def _real(self, vector: np.ndarray) -> np.ndarray:
        return vector.view(self.precision.real)


class TailedSpace(SlabSpace):
    """Fields that carry some real parameters in further rows, so that methods see one vector."""

    def __init__(self, rows: Slabs, width: int, precision: Precision, parameters: int) -> None:
        tail = -(-parameters // (2 * width))
        super().__init__(replace(rows, length=rows.length + tail, tail=tail), width, precision)
        self.parameters, self._body_rows = parameters, len(rows.mine)
        self.blocks: dict[str, int] = {}
        """The parameters' names and counts, by which a checkpoint knows them. They may repeat."""

    def body(self, vector: np.ndarray) -> np.ndarray:
        """Return a view of this rank's rows of the field, without the parameters."""
        return vector[: self._body_rows]

    def tail(self, vector: np.ndarray) -> np.ndarray:
        """Return a vector's parameters, on every rank. Collective."""
        values = self._real(vector[self._body_rows :]).ravel()[: self.parameters].astype(float)
        return self.rows.comm.broadcast(values, self.rows.comm.size - 1)

    def set_tail(self, vector: np.ndarray, values: np.ndarray) -> None:
        """Store the parameters in a vector. Only the last rank holds them."""
        if (place := self._real(vector[self._body_rows :]).ravel()).size:
            place[:] = np.pad(values, (0, place.size - values.size))


def parameter_space(comm: Communicator, size: int, *, ordered_sums: bool = False) -> TailedSpace:
    """Return a space whose vectors hold `size` real parameters, as doubles, and no field."""
    return TailedSpace(Slabs(comm, 0, ordered_sums=ordered_sums), PARAMETER_WIDTH, DOUBLE, size)
