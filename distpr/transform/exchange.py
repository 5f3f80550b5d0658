"""The half-transformed array, on its way between row slabs and column slabs.

It is stored as `[tile, row, column in the tile]`. A rank's columns are whole tiles, so what it is
sent is one contiguous span, and both sides read and write in runs of whole cache lines.
"""

import numpy as np

from distpr.parallel.compiled import kernel
from distpr.parallel.intrinsics import copy_run, prefetch
from distpr.parallel.slabs import Slabs, packed
from distpr.precision import Precision

TILE = 4
AHEAD = 4
"""How many tiles ahead to prefetch. The jump from one to the next defeats the hardware's own."""

_ROWS = "{complex}[:, ::1], int64, {complex}[:, :, ::1], int64, int64"
_COLUMNS = "{complex}[:, ::1], {complex}[::1], int64[:, ::1], int64, int64"


@kernel(_ROWS)
def store_rows(block: np.ndarray, width: int, tiles: np.ndarray, start: int, stop: int) -> None:
    for tile in range(width // TILE):
        for line in range(stop - start):
            place = (tile * tiles.shape[1] + start + line) * TILE
            prefetch(tiles, place + AHEAD * tiles.shape[1] * TILE)
            copy_run(tiles, place, block, line * block.shape[1] + tile * TILE, TILE)
    for column in range(width - width % TILE, width):
        for line in range(stop - start):
            tiles[column // TILE, start + line, column % TILE] = block[line, column]


@kernel(_ROWS)
def fetch_rows(block: np.ndarray, width: int, tiles: np.ndarray, start: int, stop: int) -> None:
    for tile in range(width // TILE):
        for line in range(stop - start):
            place = (tile * tiles.shape[1] + start + line) * TILE
            prefetch(tiles, place + AHEAD * tiles.shape[1] * TILE)
            copy_run(block, line * block.shape[1] + tile * TILE, tiles, place, TILE)
    for column in range(width - width % TILE, width):
        for line in range(stop - start):
            block[line, column] = tiles[column // TILE, start + line, column % TILE]


@kernel(_COLUMNS)
def fetch_columns(
    block: np.ndarray, buffer: np.ndarray, parts: np.ndarray, start: int, stop: int
) -> None:
    for column in range(start, stop, TILE):
        for offset, first_row, rows in parts:
            tile, line = offset + column * rows, (column - start) * block.shape[1] + first_row
            for row in range(rows):
                for k in range(TILE):
                    copy_run(
                        block, line + k * block.shape[1] + row, buffer, tile + row * TILE + k, 1
                    )


@kernel(_COLUMNS)
def store_columns(
    block: np.ndarray, buffer: np.ndarray, parts: np.ndarray, start: int, stop: int
) -> None:
    for column in range(start, stop, TILE):
        for offset, first_row, rows in parts:
            tile, line = offset + column * rows, (column - start) * block.shape[1] + first_row
            for row in range(rows):
                for k in range(TILE):
                    copy_run(
                        buffer, tile + row * TILE + k, block, line + k * block.shape[1] + row, 1
                    )


def _padded(columns: int) -> int:
    return -(-columns // TILE) * TILE


class Exchange:
    """One buffer, filled by rows and read by columns or the reverse.

    A rank's part for itself is never copied: its columns are read where its rows were written.
    """

    def __init__(self, rows: Slabs, columns: Slabs, precision: Precision) -> None:
        self._comm = comm = rows.comm
        self._width = columns.length
        sizes, offsets = packed([_padded(len(span)) * len(rows.mine) for span in columns.spans])
        incoming = [_padded(len(columns.mine)) * len(span) for span in rows.spans]
        outgoing, boundary = list(sizes), sum(sizes)
        outgoing[comm.rank] = incoming[comm.rank] = 0
        self._sent, self._received = (outgoing, offsets), packed(incoming)

        self._buffer = np.zeros(boundary + sum(incoming), precision.complex)
        self._by_rows, self._by_columns = self._buffer[:boundary], self._buffer[boundary:]
        self._tiles = self._by_rows.reshape(_padded(self._width) // TILE, len(rows.mine), TILE)
        places = [boundary + offset for offset in self._received[1]]
        places[comm.rank] = offsets[comm.rank]
        self._parts = np.array(
            [(place, span.start, len(span)) for place, span in zip(places, rows.spans, strict=True)]
        )
        self._store_rows, self._fetch_rows, self._store_columns, self._fetch_columns = (
            each.load(comm, precision)
            for each in (store_rows, fetch_rows, store_columns, fetch_columns)
        )

    def store_rows(self, block: np.ndarray, start: int, stop: int) -> None:
        self._store_rows(block, self._width, self._tiles, start, stop)

    def fetch_rows(self, block: np.ndarray, start: int, stop: int) -> None:
        self._fetch_rows(block, self._width, self._tiles, start, stop)

    def store_columns(self, block: np.ndarray, start: int, stop: int) -> None:
        self._store_columns(block, self._buffer, self._parts, start, stop)

    def fetch_columns(self, block: np.ndarray, start: int, stop: int) -> None:
        self._fetch_columns(block, self._buffer, self._parts, start, stop)

    def rows_to_columns(self) -> None:
        self._comm.exchange(self._by_rows, self._sent, self._by_columns, self._received)

    def columns_to_rows(self) -> None:
        self._comm.exchange(self._by_columns, self._received, self._by_rows, self._sent)
