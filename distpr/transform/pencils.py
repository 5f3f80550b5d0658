"""A half-transformed volume on more ranks than it has planes, in mpi4py-fft's pencils.

The ranks form a grid with a row for each plane. Those of one row first share that plane's rows,
and then its lines along y. Those of one column of the grid then share these lines' points, along z.
Ranks that do not fill a whole column hold nothing.
"""

from collections.abc import Callable

import numpy as np

from distpr.parallel.communicator import Communicator
from distpr.parallel.slabs import Slabs
from distpr.transform.backends import on_all_ranks
from distpr.transform.lines import BlockFft
from distpr.transform.passes import Passes, Producer
from distpr.transform.planner import Planner


def ranks_per_plane(shape: tuple[int, ...], planner: Planner) -> int:
    """Return how many ranks share a plane of a transform `[z, y, x]`: 1 if it keeps to slabs."""
    (z, y, x), comm = shape, planner.comm
    count = min(comm.size // z, y, x)
    if count < 2 or planner.reproducible:
        return 1
    has_a_column_for_each_rank = x // count * y >= z
    if not has_a_column_for_each_rank:
        return 1
    return count if on_all_ranks(comm, "mpi4py-fft") else 1


class Pencils(Passes):
    """A volume between the stages, which is transformed along y on its way.

    It implements `stages.HalfTransformed`. `rows` run along x, in the order `[z, y]`, and `columns`
    along z, in the order `[x, y]`.
    """

    def __init__(self, shape: tuple[int, ...], ranks_per_plane: int, planner: Planner) -> None:
        (z, y, x), comm, dtype = shape, planner.comm, planner.precision.complex
        self._takes_part = comm.rank < z * ranks_per_plane
        group = comm.split(self._takes_part)
        comm.held.callback(group.free)
        widest = -(-x // ranks_per_plane)
        self._lines = planner.prepare(lambda: BlockFft((widest, y), (1,), planner))
        rows, columns = range(z * y, z * y), range(x * y, x * y)
        if self._takes_part:
            rows, columns = self._lay_out(group, shape, ranks_per_plane, dtype)
        self.rows = Slabs(comm, z * y, given_spans=tuple(comm.gather_all(rows)))
        self.columns = Slabs(comm, x * y, given_spans=tuple(comm.gather_all(columns)))
        self.store_rows = self.guarded("rows", self._store_rows)
        self.fetch_rows = self.guarded("rows", self._fetch_rows)
        self.store_columns = self.guarded("columns", self._store_columns)
        self.fetch_columns = self.guarded("columns", self._fetch_columns)

    def _lay_out(
        self, group: Communicator, shape: tuple[int, ...], ranks_per_plane: int, dtype: np.dtype
    ) -> tuple[range, range]:
        """Make the buffers and the transfers, and return this rank's rows and columns."""
        from mpi4py_fft.pencil import Pencil, Subcomm

        z, y, _ = shape
        grid = Subcomm(group.mpi, [z, ranks_per_plane], reorder=False)
        along_x = Pencil(grid, shape, axis=2)
        along_y = along_x.pencil(1)
        self._width = along_y.subshape[2]
        by_planes = Pencil(grid[:1], (z, self._width * y), axis=1)
        along_z = by_planes.pencil(0)
        self._first = along_x.transfer(along_y, dtype)
        self._second = by_planes.transfer(along_z, dtype)
        for each in (grid, self._first, self._second):
            group.held.callback(each.destroy)
        self._along_x, self._along_y, self._along_z = (
            np.zeros(pencil.subshape, dtype) for pencil in (along_x, along_y, along_z)
        )
        first_row = along_x.substart[0] * y + along_x.substart[1]
        first_column = along_y.substart[2] * y + along_z.substart[1]
        return (
            range(first_row, first_row + along_x.subshape[1]),
            range(first_column, first_column + along_z.subshape[1]),
        )

    def _store_rows(self, block: np.ndarray, start: int, stop: int) -> None:
        self._along_x[0, start:stop] = block[: stop - start]

    def _fetch_rows(self, block: np.ndarray, start: int, stop: int) -> None:
        block[: stop - start] = self._along_x[0, start:stop]

    def _store_columns(self, block: np.ndarray, start: int, stop: int) -> None:
        self._along_z[:, start:stop] = block[: stop - start].T

    def _fetch_columns(self, block: np.ndarray, start: int, stop: int) -> None:
        block[: stop - start] = self._along_z[:, start:stop].T

    def rows_to_columns(self, produce: Producer) -> None:
        self._to_columns(produce, self._lines.forward, self._lines.spectrum)

    def rows_to_columns_unchanged(self, produce: Producer) -> None:
        """Move the rows into columns without the transform along y."""
        self._to_columns(produce, lambda: None, self._lines.source)

    def _to_columns(
        self, produce: Producer, transform: Callable[[], object], outcome: np.ndarray
    ) -> None:
        """Move the rows into columns, through a `transform` along y that fills `outcome`."""
        if not self._takes_part:
            return
        try:
            with self.pass_over("rows"):
                produce(range(len(self.rows.mine)))
        finally:  # As an exchange does.
            self._first.forward(self._along_x, self._along_y)
            self._lines.source[: self._width] = self._along_y[0].T
            transform()
            self._second.forward(outcome[: self._width].reshape(1, -1), self._along_z)

    def columns_to_rows(self, produce: Producer) -> None:
        if not self._takes_part:
            return
        try:
            with self.pass_over("columns"):
                produce(range(len(self.columns.mine)))
        finally:
            self._second.backward(self._along_z, self._lines.spectrum[: self._width].reshape(1, -1))
            self._lines.backward()
            self._along_y[0] = self._lines.result[: self._width].T
            self._first.backward(self._along_y, self._along_x)

    def advance(self) -> None:
        pass
