"""A half-transformed volume that is split in slabs of planes."""

from collections.abc import Callable
from functools import partial

import numpy as np

from distpr.parallel.slabs import Slabs
from distpr.transform.exchange import Layout, Part, make_exchange
from distpr.transform.passes import Producer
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
        self.advance, self.pass_over = exchange.advance, exchange.pass_over
        self._slices, self._turned = slices, turned
        self.store_rows = exchange.accessor("rows", partial(self._plane_copier, stores=True))
        self.fetch_rows = exchange.accessor("rows", partial(self._plane_copier, stores=False))
        self.store_columns = exchange.accessor("columns", partial(self._slice_copier, stores=True))
        self.fetch_columns = exchange.accessor("columns", partial(self._slice_copier, stores=False))

    def _view(self, buffer: np.ndarray, part: Part, strips: int) -> np.ndarray:
        """Return a part of the buffer as `[y, z, x]`."""
        flat = buffer[part.offset : part.offset + strips * part.rows * self._width]
        return flat.reshape(strips, part.rows, self._width)

    def _plane_copier(
        self, buffer: np.ndarray, parts: list[Part], *, stores: bool
    ) -> Callable[[np.ndarray, int, int], None]:
        """Return what copies a block of rows into the buffer, or out of it."""
        planes = [
            plane.T if self._turned else plane
            for part in parts
            for plane in self._view(buffer, part, self._slices.length).swapaxes(0, 1)
        ]

        def copy(block: np.ndarray, start: int, stop: int) -> None:
            held = planes[start // self._plane_rows]
            np.copyto(*((held, block) if stores else (block, held)))

        return copy

    def _slice_copier(
        self, buffer: np.ndarray, parts: list[Part], *, stores: bool
    ) -> Callable[[np.ndarray, int, int], None]:
        """Return what copies a block of columns into the buffer, or out of it."""
        views = [self._view(buffer, part, len(self._slices.mine)) for part in parts]

        def copy(block: np.ndarray, start: int, stop: int) -> None:
            for (_, first, planes), view in zip(parts, views, strict=True):
                held, given = (
                    view[start // self._depth],
                    block[first : first + planes, : self._width],
                )
                np.copyto(*((held, given) if stores else (given, held)))

        return copy

    def rows_to_columns(self, produce: Producer) -> None:
        self._exchange.rows_to_columns(_in_lines(produce, self._plane_rows))

    def columns_to_rows(self, produce: Producer) -> None:
        self._exchange.columns_to_rows(_in_lines(produce, self._depth))


def _in_lines(produce: Producer, lines: int) -> Producer:
    """Turn a producer of lines into one of blocks that each have so many lines."""
    return lambda blocks: produce(range(blocks.start * lines, blocks.stop * lines))
