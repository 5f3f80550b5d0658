"""The three stages on a whole grid in 2-D or 3-D, real or complex."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from distpr.parallel.slabs import Slabs
from distpr.transform.lines import Axis, BlockFft, Lines, block_lines
from distpr.transform.pencils import Pencils, ranks_per_plane
from distpr.transform.planner import Planner
from distpr.transform.stages import Stages, Visitor
from distpr.transform.tiles import TILE, TiledArray
from distpr.transform.volumes import SlicedVolume

Index = tuple[np.ndarray, ...]
"""For each axis of the grid, the indices of a block's elements. They broadcast to its shape."""

PADDING = 4
"""The samples added to the rows of a block that is transformed downward, if their length is a
multiple of 32. Such rows would otherwise compete for the same cache sets."""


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
        along_x = shape[-1] // 2 + 1 if real else shape[-1]
        sharing = ranks_per_plane((*shape[:-1], along_x), planner) if len(shape) == 3 else 1
        in_planes = len(shape) == 3 and sharing == 1
        by_planes = (2, 0, 1) if real else (1, 0, 2)
        self.order = by_planes if in_planes else tuple(reversed(range(len(shape))))
        halved = self.order[0] if real else None
        self.kept = tuple(n // 2 + 1 if axis == halved else n for axis, n in enumerate(shape))
        self.depth = shape[self.order[-1]]
        if in_planes:
            self._in_planes(planner)
        else:
            self._in_lines(planner, sharing)
        self.pixels = self.columns
        if halved is not None:
            index = self.indices(0, len(self.columns.mine))[halved][:, 0]
            has_mirror = 2 * index % shape[halved] > 0  # All but frequency zero and Nyquist's.
            self.pixels = replace(self.columns, multiplicity=np.where(has_mirror, 2, 1))

    def _in_planes(self, planner: Planner) -> None:
        """Lay out a volume in slabs of whole planes, and plan its transforms."""
        (z, y, x), comm = self.shape, self.comm
        self.rows = Slabs(comm, z * y, y, planner.reproducible)
        slices, depth = Slabs(comm, self.kept[self.order[0]]), self.depth
        self.columns = Slabs(comm, slices.length * z, z, planner.reproducible)
        self._half = SlicedVolume(Slabs(comm, z), slices, y, depth, planner, turned=self.real)
        plane = partial(BlockFft, (y, x), (0, 1), planner, real=self.real)
        self._row_plans = self._plan_for_threads(self.rows, plane)
        padding = PADDING if depth % 32 == 0 else 0
        downward = partial(BlockFft, (z, depth + padding), (0,), planner)
        self._column_plans = self._plan_for_threads(self.columns, downward)

    def _in_lines(self, planner: Planner, ranks_per_plane: int) -> None:
        """Lay out a 2-D grid, or a volume in pencils, and plan its transforms."""
        pencils = Pencils(self.kept, ranks_per_plane, planner) if len(self.shape) == 3 else None
        if pencils is None:
            self.rows = Slabs(self.comm, self.shape[0], 1, planner.reproducible)
            self.columns = Slabs(self.comm, self.kept[1], TILE, planner.reproducible)
        else:
            self.rows, self.columns = pencils.rows, pencils.columns

        def along(n: int, real: bool) -> Callable[[], BlockFft]:
            return partial(BlockFft, (block_lines(Axis(n, n, n)), n), (1,), planner, real=real)

        self._row_plans = self._plan_for_threads(self.rows, along(self.shape[-1], self.real))
        self._column_plans = self._plan_for_threads(self.columns, along(self.depth, False))
        self._half = pencils or TiledArray(self.rows, self.columns, planner, self._block_sizes)

    def values(self, vector: np.ndarray) -> np.ndarray:
        """A view with one element for each point of the grid."""
        return vector.view(self.precision.real)[:, : self.shape[-1]] if self.real else vector

    def indices(self, start: int, stop: int) -> Index:
        """Return the indices in the transform of this rank's columns `start` to `stop`."""
        lines = self.columns.mine.start + np.arange(start, stop)[:, None]
        seen = _index(lines, [self.kept[axis] for axis in self.order])
        return tuple(seen[place] for place in np.argsort(self.order))

    def frequencies(self, start: int, stop: int) -> Index:
        """Return the frequencies of those columns along each axis, in cycles per pixel."""
        pairs = zip(self.indices(start, stop), self.shape, strict=True)
        return tuple(np.fft.fftfreq(n)[index] for index, n in pairs)

    def places(self, rows: range) -> Index:
        """Return the indices in the grid of these rows of the unknown."""
        return _index(np.array(rows, int)[:, None], list(self.shape))

    def deal(self, read: Callable[[range], np.ndarray]) -> np.ndarray:
        """This rank's columns of a real array on the frequencies, from its rows in `fftn` order."""
        half, first = self._half, self.rows.mine.start
        columns = np.empty((len(self.columns.mine), self.depth), self.precision.real)

        def store(lines: Lines, start: int, stop: int) -> None:
            height, width = lines.spectrum.shape
            rows = read(range(first + start, first + stop))[:height, :width]
            lines.spectrum[: len(rows)] = rows
            half.store_rows(lines.spectrum, start, stop)

        def fetch(lines: Lines, start: int, stop: int) -> None:
            half.fetch_columns(lines.source, start, stop)
            columns[start:stop] = lines.source[: stop - start, : self.depth].real

        self.sent = None
        move = half.rows_to_columns_unchanged if isinstance(half, Pencils) else half.rows_to_columns
        with self.comm.together():  # One thread alone may read a file.
            move(self._in_blocks(store, self._row_plans[:1], half))
        self._read("columns", fetch, half)
        for lines in (self._row_plans[0], *self._column_plans):
            lines.source[:] = lines.spectrum[:] = 0  # No NaN may linger in the padding.
        return columns

    def intensity(self, field: np.ndarray) -> np.ndarray:
        """Return this rank's rows of the transform's squared modulus.

        It serves only complex grids that are not in pencils.
        """
        half, out = self._half, np.empty(field.shape, self.precision.real)

        def square(lines: Lines, start: int, stop: int) -> None:
            half.fetch_columns(lines.source, start, stop)
            lines.forward()
            squared = abs(lines.spectrum) ** 2
            half.store_columns(squared.astype(self.precision.complex), start, stop)

        def fetch(lines: Lines, start: int, stop: int) -> None:
            half.fetch_rows(lines.spectrum, start, stop)
            out[start:stop] = lines.spectrum[: stop - start].real

        self.send(field, None)
        half.columns_to_rows(self._in_blocks(square, self._column_plans, half))
        self._read("rows", fetch, half)
        self.transforms += 1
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
    """Return the indices of numbered lines `[line, 1]`, which run along a shape's last axis."""
    leading = divmod(lines, shape[1]) if len(shape) == 3 else (lines,)
    return *leading, np.arange(shape[-1])[None]
