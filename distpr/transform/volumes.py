"""A half-transformed volume on its way between the ranks: in slabs of planes, or in pencils."""

from collections.abc import Callable

import numpy as np

from distpr.parallel.slabs import Slabs, as_slice, packed
from distpr.precision import Precision
from distpr.transform.lines import BlockFft
from distpr.transform.planner import Planner


class PlaneExchange:
    """A block of rows is a plane `[y, x]`, and one of columns a slice `[z, x]`.

    Stored as `[y, z, x]`, what a rank is sent is one span, and all copies move whole rows.
    If `turned`, x and y change places on the way.
    """

    def __init__(
        self, planes: Slabs, slices: Slabs, width: int, precision: Precision, turned: bool
    ) -> None:
        self._comm, self._width, self._turned = planes.comm, width, turned
        rank, mine = planes.comm.rank, len(slices.mine)
        sizes, offsets = packed([len(span) * len(planes.mine) * width for span in slices.spans])
        outgoing = [size * (other != rank) for other, size in enumerate(sizes)]
        incoming = [mine * len(span) * width * (r != rank) for r, span in enumerate(planes.spans)]
        self._sent, self._received = (outgoing, offsets), packed(incoming)
        self._by_rows = np.zeros((slices.length, len(planes.mine), width), precision.complex)
        self._by_columns = np.zeros(sum(incoming), precision.complex)
        self._depth, self._parts = planes.length, []
        for other, (span, size, start) in enumerate(
            zip(planes.spans, *self._received, strict=True)
        ):
            own = self._by_rows[as_slice(slices.mine)]
            part = own if other == rank else self._by_columns[start : start + size]
            self._parts.append((as_slice(span), part.reshape(mine, len(span), width)))

    def store_rows(self, block: np.ndarray, start: int, stop: int) -> None:
        self._by_rows[:, start // (stop - start)] = block.T if self._turned else block

    def fetch_rows(self, block: np.ndarray, start: int, stop: int) -> None:
        plane = self._by_rows[:, start // (stop - start)]
        block[:] = plane.T if self._turned else plane

    def store_columns(self, block: np.ndarray, start: int, stop: int) -> None:
        for span, part in self._parts:
            part[start // self._depth] = block[span, : self._width]

    def fetch_columns(self, block: np.ndarray, start: int, stop: int) -> None:
        for span, part in self._parts:
            block[span, : self._width] = part[start // self._depth]

    def rows_to_columns(self) -> None:
        self._comm.exchange(self._by_rows, self._sent, self._by_columns, self._received)

    def columns_to_rows(self) -> None:
        self._comm.exchange(self._by_columns, self._received, self._by_rows, self._sent)


class Turn:
    """Permutes the axes of a volume whose lines are split over the ranks, before and after.

    It keeps the place of every element, so it suits ranks that hold less than a plane.
    """

    def __init__(
        self, shape: tuple[int, ...], axes: tuple[int, ...], before: Slabs, after: Slabs
    ) -> None:
        self._comm, turned = before.comm, tuple(shape[axis] for axis in axes)
        target = _places(before, shape, axes)
        origin = _places(after, turned, tuple(np.argsort(axes)))
        to, source = _owners(after, target // turned[-1]), _owners(before, origin // shape[-1])
        self._leaving, self._arriving = np.argsort(target), np.argsort(source, kind="stable")
        self._sent, self._received = (
            packed(np.bincount(each, minlength=self._comm.size).tolist()) for each in (to, source)
        )

    def forward(self, before: np.ndarray, after: np.ndarray) -> None:
        arrived = np.empty(after.size, after.dtype)
        self._comm.exchange(before.ravel()[self._leaving], self._sent, arrived, self._received)
        after.ravel()[self._arriving] = arrived

    def backward(self, after: np.ndarray, before: np.ndarray) -> None:
        arrived = np.empty(before.size, before.dtype)
        self._comm.exchange(after.ravel()[self._arriving], self._received, arrived, self._sent)
        before.ravel()[self._leaving] = arrived


def _places(lines: Slabs, shape: tuple[int, ...], axes: tuple[int, ...]) -> np.ndarray:
    """Where this rank's elements lie in the flattened volume, once its axes are permuted."""
    flat = np.arange(lines.mine.start * shape[-1], lines.mine.stop * shape[-1])
    index = np.unravel_index(flat, shape)
    return np.ravel_multi_index([index[axis] for axis in axes], [shape[axis] for axis in axes])


def _owners(slabs: Slabs, lines: np.ndarray) -> np.ndarray:
    return np.searchsorted([span.stop for span in slabs.spans], lines, side="right")


class PencilExchange:
    """From rows along x to columns along z, by way of lines along y, which it transforms."""

    def __init__(
        self, shape: tuple[int, ...], rows: Slabs, columns: Slabs, planner: Planner
    ) -> None:
        z, y, x = shape
        middle, dtype = Slabs(rows.comm, z * x), planner.precision.complex
        self._first = Turn(shape, (0, 2, 1), rows, middle)
        self._second = Turn((z, x, y), (1, 2, 0), middle, columns)
        self._rows = np.zeros((len(rows.mine), x), dtype)
        self._columns = np.zeros((len(columns.mine), z), dtype)
        self._held = slice(len(middle.mine))
        self._lines = planner.prepare(lambda: BlockFft((len(middle.spans[0]), y), (1,), planner))

    def store_rows(self, block: np.ndarray, start: int, stop: int) -> None:
        self._rows[start:stop] = block[: stop - start]

    def fetch_rows(self, block: np.ndarray, start: int, stop: int) -> None:
        block[: stop - start] = self._rows[start:stop]

    def store_columns(self, block: np.ndarray, start: int, stop: int) -> None:
        self._columns[start:stop] = block[: stop - start]

    def fetch_columns(self, block: np.ndarray, start: int, stop: int) -> None:
        block[: stop - start] = self._columns[start:stop]

    def rows_to_columns(self) -> None:
        self._cross(self._lines.forward, self._lines.spectrum)

    def rows_to_columns_unchanged(self) -> None:
        self._cross(lambda: None, self._lines.source)

    def _cross(self, transform: Callable[[], object], outcome: np.ndarray) -> None:
        self._first.forward(self._rows, self._lines.source[self._held])
        transform()
        self._second.forward(outcome[self._held], self._columns)

    def columns_to_rows(self) -> None:
        self._second.backward(self._columns, self._lines.spectrum[self._held])
        self._lines.backward()
        self._first.backward(self._lines.result[self._held], self._rows)
