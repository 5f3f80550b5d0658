"""The three stages on a whole grid in 2-D or 3-D, real or complex."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from distpr.parallel.slabs import Slabs
from distpr.transform.exchange import TILE, Exchange
from distpr.transform.lines import Axis, BlockFft, block_lines
from distpr.transform.planner import Planner
from distpr.transform.stages import Stages, Visitor
from distpr.transform.volumes import PencilExchange, PlaneExchange

Index = tuple[np.ndarray, ...]
"""For each axis of the grid, the indices of a block's elements. They broadcast to its shape."""

PADDING = 4
"""Keeps the rows of a block that is transformed downward off the same cache sets."""


class GridTransform(Stages):
    """The unitary `fftn`, with no shifts. Its factor is a mask, or None.

    A row is a line along x, and a vector of a `real` grid holds two values in each complex number.
    Of that grid's transform only half is made, whose lines count twice in totals. `order` gives
    the axes of the transform as it is seen: those of its lines, and the one along them.
    """

    def __init__(self, shape: tuple[int, ...], planner: Planner, *, real: bool = False) -> None:
        super().__init__(planner)
        self.shape, self.real, self.scale = shape, real, math.prod(shape) ** -0.5
        self.width = -(-shape[-1] // 2) if real else shape[-1]
        in_planes = len(shape) == 3 and (self.comm.size <= shape[0] or planner.reproducible)
        by_planes = (2, 0, 1) if real else (1, 0, 2)
        self.order = by_planes if in_planes else tuple(reversed(range(len(shape))))
        halved = self.order[0] if real else None
        self.kept = tuple(n // 2 + 1 if axis == halved else n for axis, n in enumerate(shape))
        self.depth = shape[self.order[-1]]
        (self._in_planes if in_planes else self._in_lines)(planner)
        self.pixels = self.columns
        if halved is not None:
            index = self.indices(0, len(self.columns.mine))[halved][:, 0]
            self.pixels = replace(self.columns, multiplicity=1 + (2 * index % shape[halved] > 0))

    def _in_planes(self, planner: Planner) -> None:
        (z, y, x), comm = self.shape, self.comm
        self.rows = Slabs(comm, z * y, y, planner.reproducible)
        slices, depth = Slabs(comm, self.kept[self.order[0]]), self.depth
        self.columns = Slabs(comm, slices.length * z, z, planner.reproducible)
        self._exchange = PlaneExchange(Slabs(comm, z), slices, depth, self.precision, self.real)
        plane = partial(BlockFft, (y, x), (0, 1), planner, real=self.real)
        self._row_lanes = self._lanes(self.rows, plane)
        downward = partial(BlockFft, (z, depth + PADDING * (depth % 32 == 0)), (0,), planner)
        self._column_lanes = self._lanes(self.columns, downward)

    def _in_lines(self, planner: Planner) -> None:
        comm, ordered, flat = self.comm, planner.reproducible, len(self.shape) == 2
        self.rows = Slabs(comm, math.prod(self.shape[:-1]), 1, ordered)
        self.columns = Slabs(comm, math.prod(self.kept[1:]), TILE if flat else 1, ordered)
        if flat:
            self._exchange = Exchange(self.rows, self.columns, self.precision)
        else:
            self._exchange = PencilExchange(self.kept, self.rows, self.columns, planner)

        def along(n: int, real: bool) -> Callable[[], BlockFft]:
            return partial(BlockFft, (block_lines(Axis(n, n, n)), n), (1,), planner, real=real)

        self._row_lanes = self._lanes(self.rows, along(self.shape[-1], self.real))
        self._column_lanes = self._lanes(self.columns, along(self.depth, False))

    def values(self, vector: np.ndarray) -> np.ndarray:
        """A view with one element for each point of the grid."""
        return vector.view(self.precision.real)[:, : self.shape[-1]] if self.real else vector

    def indices(self, start: int, stop: int) -> Index:
        """Of this rank's columns `start` to `stop`."""
        lines = self.columns.mine.start + np.arange(start, stop)[:, None]
        seen = _index(lines, [self.kept[axis] for axis in self.order])
        return tuple(seen[place] for place in np.argsort(self.order))

    def frequencies(self, start: int, stop: int) -> Index:
        """In cycles per pixel."""
        pairs = zip(self.indices(start, stop), self.shape, strict=True)
        return tuple(np.fft.fftfreq(n)[index] for index, n in pairs)

    def places(self, rows: range) -> Index:
        return _index(np.array(rows, int)[:, None], list(self.shape))

    def deal(self, read: Callable[[range], np.ndarray]) -> np.ndarray:
        """This rank's columns of a real array on the frequencies, from its rows in `fftn` order."""
        exchange, first = self._exchange, self.rows.mine.start
        with self.comm.together():
            for lines, blocks in self._row_lanes:
                height, width = lines.spectrum.shape
                for start, stop in blocks:
                    rows = read(range(first + start, first + stop))[:height, :width]
                    lines.spectrum[: len(rows)] = rows
                    exchange.store_rows(lines.spectrum, start, stop)
        getattr(exchange, "rows_to_columns_unchanged", exchange.rows_to_columns)()
        columns = np.empty((len(self.columns.mine), self.depth), self.precision.real)
        for lines, blocks in self._column_lanes:
            for start, stop in blocks:
                exchange.fetch_columns(lines.source, start, stop)
                columns[start:stop] = lines.source[: stop - start, : self.depth].real
            lines.source[:] = lines.spectrum[:] = 0  # No NaN may linger in the padding.
        return columns

    def intensity(self, field: np.ndarray) -> np.ndarray:
        """This rank's rows of the squared transform. For complex grids that are not in pencils."""
        out = np.empty(field.shape, self.precision.real)

        def square(block: np.ndarray, start: int, stop: int) -> None:
            self._exchange.store_columns(abs(block) ** 2 + block.dtype.type(0), start, stop)

        self.send(field, None)
        self.look(square)
        self._exchange.columns_to_rows()
        for lines, blocks in self._row_lanes:
            for start, stop in blocks:
                self._exchange.fetch_rows(lines.spectrum, start, stop)
                out[start:stop] = lines.spectrum[: stop - start].real
        return out

    def _filler(self, field: np.ndarray, factor: np.ndarray | None) -> Visitor:
        values, real = self.values(field), self.precision.real

        def fill(block: np.ndarray, start: int, stop: int) -> None:
            target = block[: stop - start]
            np.multiply(values[start:stop].view(real), self.scale, out=target.view(real))
            if factor is not None:
                target *= factor[start:stop]

        return fill

    def _adder(self, out: np.ndarray, factor: np.ndarray | None, weight: float) -> Visitor:
        values, real = self.values(out), self.precision.real

        def add(block: np.ndarray, start: int, stop: int) -> None:
            source = block[: stop - start]
            source.view(real)[:] *= real.type(weight * self.scale)
            if factor is not None:
                source *= factor[start:stop]
            values[start:stop] += source

        return add


def _index(lines: np.ndarray, shape: list[int]) -> Index:
    leading = divmod(lines, shape[1]) if len(shape) == 3 else (lines,)
    return *leading, np.arange(shape[-1])[None]
