"""A half-transformed volume that is split in slabs of planes."""

import numpy as np

from distpr.parallel.slabs import Slabs
from distpr.transform.exchange import Layout, Part, Producer, make_exchange
from distpr.transform.planner import Planner


class SlicedVolume:
    """A volume between the stages. Implements `stages.HalfTransformed`.

    A block of rows is a plane `[y, x]`, and one of columns a slice `[z, x]`. The volume is stored
    as `[y, z, x]`, so all copies move whole rows. If `turned`, x and y change places on the way.
    """

    def __init__(
        self,
        planes: Slabs,
        slices: Slabs,
        plane_rows: int,
        width: int,
        planner: Planner,
        *,
        turned: bool,
    ) -> None:
        self._depth, self._plane_rows, self._width = planes.length, plane_rows, width
        layout = Layout(planes, slices, width, planner.precision.complex)
        self._exchange = exchange = make_exchange(planner.exchange, layout)
        self.advance = exchange.advance

        def view(part: Part, strips: int) -> np.ndarray:
            flat = exchange.buffer[part.offset : part.offset + strips * part.rows * width]
            return flat.reshape(strips, part.rows, width)

        self._planes = [
            plane.T if turned else plane
            for part in exchange.by_rows
            for plane in view(part, slices.length).swapaxes(0, 1)
        ]
        self._slices = [
            (slice(part.first_row, part.first_row + part.rows), view(part, len(slices.mine)))
            for part in exchange.by_columns
        ]

    def store_rows(self, block: np.ndarray, start: int, stop: int) -> None:
        self._planes[start // self._plane_rows][:] = block

    def fetch_rows(self, block: np.ndarray, start: int, stop: int) -> None:
        block[:] = self._planes[start // self._plane_rows]

    def store_columns(self, block: np.ndarray, start: int, stop: int) -> None:
        for planes, part in self._slices:
            part[start // self._depth] = block[planes, : self._width]

    def fetch_columns(self, block: np.ndarray, start: int, stop: int) -> None:
        for planes, part in self._slices:
            block[planes, : self._width] = part[start // self._depth]

    def rows_to_columns(self, produce: Producer) -> None:
        self._exchange.rows_to_columns(_in_lines(produce, self._plane_rows))

    def columns_to_rows(self, produce: Producer) -> None:
        self._exchange.columns_to_rows(_in_lines(produce, self._depth))


def _in_lines(produce: Producer, lines: int) -> Producer:
    """Turn a producer of lines into one of blocks that each have so many lines."""
    return lambda blocks: produce(range(blocks.start * lines, blocks.stop * lines))
