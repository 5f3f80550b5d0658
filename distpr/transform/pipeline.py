"""A distributed 2-D transform, a pointwise step and the adjoint transform, in three stages."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from distpr.parallel.compiled import kernel
from distpr.parallel.slabs import Slabs, cut
from distpr.transform.exchange import TILE, Exchange
from distpr.transform.lines import Axis, Lines, plan_lines
from distpr.transform.planner import Planner

Visitor = Callable[[np.ndarray, int, int], None]
"""Called as `visit(block, start, stop)`. Line `i` of the block begins with this rank's column
`start + i` of the transform, and may be overwritten."""

Blocks = list[tuple[int, int]]


@kernel("{complex}[:, ::1], {complex}[:, ::1], {complex}[:, ::1], int64, int64")
def modulate(
    block: np.ndarray, field: np.ndarray, phasor: np.ndarray, start: int, stop: int
) -> None:
    for row in range(start, stop):
        target, values, factors = block[row - start], field[row], phasor[row]
        for i in range(values.size):
            target[i] = values[i] * factors[i]


@kernel("{complex}[:, ::1], {complex}[:, ::1], {complex}[:, ::1], {real}, int64, int64")
def demodulate(
    block: np.ndarray, out: np.ndarray, phasor: np.ndarray, weight: float, start: int, stop: int
) -> None:
    for row in range(start, stop):
        source, target, factors = block[row - start], out[row], phasor[row]
        for i in range(target.size):
            value = source[i] * factors[i].conjugate()
            target[i] += complex(weight * value.real, weight * value.imag)


class Pipeline:
    """Transforms a window held in row slabs to an image seen in column slabs, and back.

    Only the window's rows are transformed along x, and only the image's columns along y. The
    image-plane field exists one block at a time. Call `send`, then `look` or `alter`; after
    `alter`, call `add_back`.

    `pixels` splits the columns of a detector whose pixels each cover `binning` samples across.
    No slab and no block cuts one of them.
    """

    def __init__(
        self, y: Axis, x: Axis, planner: Planner, threads: int = 1, binning: int = 1
    ) -> None:
        self.y, self.x, self.binning, unit = y, x, binning, math.lcm(TILE, binning)
        self.comm, self.precision = comm, precision = planner.comm, planner.precision
        self.rows = Slabs(comm, y.inputs, ordered_sums=planner.reproducible)
        self.columns = Slabs(comm, x.outputs, unit, ordered_sums=planner.reproducible)
        self.pixels = Slabs(comm, x.outputs // binning, unit // binning, planner.reproducible)
        self.image_rows = Slabs(comm, y.outputs, ordered_sums=planner.reproducible)
        self.transforms = 0
        self._exchange = Exchange(self.rows, self.columns, precision)
        self._row_lanes = _lanes(x, self.rows, planner, threads)
        self._column_lanes = _lanes(y, self.columns, planner, threads)
        self._pool = ThreadPoolExecutor(threads - 1) if threads > 1 else None
        self._modulate = modulate.load(comm, precision)
        self._demodulate = demodulate.load(comm, precision)

    def phasor(self, factor: Callable[[range], np.ndarray]) -> np.ndarray:
        """What `send` multiplies by: `factor(rows)`, with the centring and the unitary scale."""
        along_y = self.y.centring() / np.sqrt(self.y.period * self.x.period)
        along_x = self.x.centring()
        phasor = np.empty((len(self.rows.mine), self.x.inputs), self.precision.complex)
        for rows, place in self.rows.pieces(self.x.inputs):
            phasor[place] = factor(rows) * np.outer(along_y[rows], along_x)
        return phasor

    def send(self, field: np.ndarray, phasor: np.ndarray) -> None:
        """Stage one: transform `field * phasor` along x, and deal out the columns."""

        def work(lines: Lines, blocks: Blocks) -> None:
            for start, stop in blocks:
                self._modulate(lines.source, field, phasor, start, stop)
                lines.forward()
                self._exchange.store_rows(lines.spectrum, start, stop)

        self._run(work, self._row_lanes)
        self._exchange.rows_to_columns()

    def look(self, visit: Visitor) -> None:
        """Stage two, one way: finish the transform and show it to the visitor."""
        self._visit_columns(visit, returning=False)

    def alter(self, visit: Visitor) -> None:
        """Stage two, both ways: also start the adjoint transform of what the visitor leaves."""
        self._visit_columns(visit, returning=True)

    def add_back(self, out: np.ndarray, phasor: np.ndarray, weight: float) -> None:
        """Stage three: finish the adjoint transform, and add `weight` times it to `out`."""
        factor = self.precision.real.type(weight)

        def work(lines: Lines, blocks: Blocks) -> None:
            for start, stop in blocks:
                self._exchange.fetch_rows(lines.spectrum, start, stop)
                lines.backward()
                self._demodulate(lines.result, out, phasor, factor, start, stop)

        self._exchange.columns_to_rows()
        self._run(work, self._row_lanes)
        self.transforms += 1

    def transformed(self, field: np.ndarray, phasor: np.ndarray) -> np.ndarray:
        """This rank's columns of the transform, all at once."""
        columns = np.empty((len(self.columns.mine), self.y.outputs), self.precision.complex)

        def keep(block: np.ndarray, start: int, stop: int) -> None:
            columns[start:stop] = block[: stop - start, : self.y.outputs]

        self.send(field, phasor)
        self.look(keep)
        return columns

    def add_adjoint(self, columns: np.ndarray, out: np.ndarray, phasor: np.ndarray) -> None:
        """Add to `out` the adjoint of `transformed`."""

        def work(lines: Lines, blocks: Blocks) -> None:
            for start, stop in blocks:
                lines.spectrum[: stop - start, : self.y.outputs] = columns[start:stop]
                lines.backward()
                self._exchange.store_columns(lines.result, start, stop)

        self._run(work, self._column_lanes)
        self.add_back(out, phasor, 1.0)

    def _visit_columns(self, visit: Visitor, *, returning: bool) -> None:
        def work(lines: Lines, blocks: Blocks) -> None:
            for start, stop in blocks:
                self._exchange.fetch_columns(lines.source, start, stop)
                lines.forward()
                visit(lines.spectrum, start, stop)
                if returning:
                    lines.backward()
                    self._exchange.store_columns(lines.result, start, stop)

        self._run(work, self._column_lanes)
        self.transforms += 1

    def _run(
        self, work: Callable[[Lines, Blocks], None], lanes: list[tuple[Lines, Blocks]]
    ) -> None:
        helpers = [self._pool.submit(work, *lane) for lane in lanes[1:]] if self._pool else []
        work(*lanes[0])
        for helper in helpers:
            helper.result()


def _lanes(axis: Axis, slabs: Slabs, planner: Planner, threads: int) -> list[tuple[Lines, Blocks]]:
    """For each thread, its own plans and its share of this rank's blocks."""
    plans = planner.prepare(lambda: [plan_lines(axis, planner, slabs.unit) for _ in range(threads)])
    blocks = [(run.start, run.stop) for run in cut(range(len(slabs.mine)), len(plans[0].source))]
    edges = [len(blocks) * thread // threads for thread in range(threads + 1)]
    return [(lines, blocks[edges[i] : edges[i + 1]]) for i, lines in enumerate(plans)]
