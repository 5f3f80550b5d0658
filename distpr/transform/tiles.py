"""A half-transformed 2-D array, stored in strips of a few columns.

Rows are written to it and columns read from it, or the reverse, and both move whole cache lines.
"""

from collections.abc import Callable

import numpy as np

from distpr.parallel.compiled import Kernel, kernel
from distpr.parallel.intrinsics import copy_run, copy_transposed, prefetch
from distpr.parallel.slabs import Slabs
from distpr.transform.exchange import Layout, Part, make_exchange
from distpr.transform.passes import Producer, Side
from distpr.transform.planner import Planner

TILE = 4
"""The columns in a strip: one cache line in double precision."""
AHEAD = 4
"""How many strips ahead to prefetch. The jump from one to the next defeats the hardware's own."""

# All four kernels take the block, the buffer, its parts, the array's width, which of how many
# layers is meant, and the first and the last line.
_ARGUMENTS = "{complex}[:, ::1], {complex}[::1], int64[:, ::1], int64, int64, int64, int64, int64"


@kernel(_ARGUMENTS)
def store_rows(
    block: np.ndarray,
    buffer: np.ndarray,
    parts: np.ndarray,
    width: int,
    layer: int,
    layers: int,
    start: int,
    stop: int,
) -> None:
    """Copy a block of rows into the strips."""
    for offset, first_row, rows in parts:
        if first_row <= start < first_row + rows:
            origin, step = offset + (layer * rows + start - first_row) * TILE, layers * rows
            for column in range(0, width - width % TILE, TILE):
                for line in range(stop - start):
                    place = origin + column * step + line * TILE
                    prefetch(buffer, place + AHEAD * TILE * step)
                    copy_run(buffer, place, block, line * block.shape[1] + column, TILE)
            for column in range(width - width % TILE, width):
                place = origin + (column - column % TILE) * step + column % TILE
                for line in range(stop - start):
                    buffer[place + line * TILE] = block[line, column]


@kernel(_ARGUMENTS)
def fetch_rows(
    block: np.ndarray,
    buffer: np.ndarray,
    parts: np.ndarray,
    width: int,
    layer: int,
    layers: int,
    start: int,
    stop: int,
) -> None:
    """Copy rows out of the strips, into a block."""
    for offset, first_row, rows in parts:
        if first_row <= start < first_row + rows:
            origin, step = offset + (layer * rows + start - first_row) * TILE, layers * rows
            for column in range(0, width - width % TILE, TILE):
                for line in range(stop - start):
                    place = origin + column * step + line * TILE
                    prefetch(buffer, place + AHEAD * TILE * step)
                    copy_run(block, line * block.shape[1] + column, buffer, place, TILE)
            for column in range(width - width % TILE, width):
                place = origin + (column - column % TILE) * step + column % TILE
                for line in range(stop - start):
                    block[line, column] = buffer[place + line * TILE]


@kernel(_ARGUMENTS)
def fetch_columns(
    block: np.ndarray,
    buffer: np.ndarray,
    parts: np.ndarray,
    width: int,
    layer: int,
    layers: int,
    start: int,
    stop: int,
) -> None:
    """Copy columns out of the strips, each into a line of a block."""
    length = block.shape[1]
    for column in range(start, stop, TILE):
        for offset, first_row, rows in parts:
            strip = offset + (column * layers + layer * TILE) * rows
            line = (column - start) * length + first_row
            for row in range(0, rows - rows % TILE, TILE):
                for k in range(TILE):  # Fetch 64 rows ahead.
                    prefetch(buffer, strip + (row + k + 64) * TILE)
                copy_transposed(block, line + row, length, buffer, strip + row * TILE, TILE, TILE)
            for row in range(rows - rows % TILE, rows):
                for k in range(TILE):
                    copy_run(block, line + k * length + row, buffer, strip + row * TILE + k, 1)


@kernel(_ARGUMENTS)
def store_columns(
    block: np.ndarray,
    buffer: np.ndarray,
    parts: np.ndarray,
    width: int,
    layer: int,
    layers: int,
    start: int,
    stop: int,
) -> None:
    """Copy a block whose lines are columns into the strips."""
    length = block.shape[1]
    for column in range(start, stop, TILE):
        for offset, first_row, rows in parts:
            strip = offset + (column * layers + layer * TILE) * rows
            line = (column - start) * length + first_row
            for row in range(0, rows - rows % TILE, TILE):
                copy_transposed(buffer, strip + row * TILE, TILE, block, line + row, length, TILE)
            for row in range(rows - rows % TILE, rows):
                for k in range(TILE):
                    copy_run(buffer, strip + row * TILE + k, block, line + k * length + row, 1)


class TiledArray:
    """A 2-D array between the stages. Implements `stages.HalfTransformed`.

    Several `layers` of it travel in the same messages. `blocks` are the numbers of rows, and of
    columns, that are transformed at once.
    """

    def __init__(
        self,
        rows: Slabs,
        columns: Slabs,
        planner: Planner,
        blocks: tuple[int, int],
        layers: int = 1,
    ) -> None:
        self._columns, self._layers = columns, layers
        unit = layers * columns.unit // TILE
        strips = Slabs(rows.comm, unit * -(-columns.length // columns.unit), unit)
        dtype = planner.precision.complex
        self.layout = Layout(rows, strips, TILE, dtype, blocks[0], layers * blocks[1] // TILE)
        self._exchange = exchange = make_exchange(planner.exchange, self.layout)
        self.rows_to_columns, self.advance = exchange.rows_to_columns, exchange.advance
        self.pass_over = exchange.pass_over

        def accessor(kernel: Kernel, side: Side) -> Callable[..., None]:
            loop = kernel.load(rows.comm, planner.precision)

            def bind(buffer: np.ndarray, parts: list[Part]) -> Callable[..., None]:
                fixed = buffer, np.array(parts, np.int64).reshape(-1, 3), columns.length
                return lambda block, start, stop, layer=0: loop(
                    block, *fixed, layer, layers, start, stop
                )

            return exchange.accessor(side, bind)

        self.store_rows = accessor(store_rows, "rows")
        self.fetch_rows = accessor(fetch_rows, "rows")
        self.store_columns = accessor(store_columns, "columns")
        self.fetch_columns = accessor(fetch_columns, "columns")

    def columns_to_rows(self, produce: Producer) -> None:
        def produce_strips(strips: range) -> None:
            start, stop = (each // self._layers * TILE for each in (strips.start, strips.stop))
            produce(range(len(self._columns.mine))[start:stop])

        self._exchange.columns_to_rows(produce_strips)
