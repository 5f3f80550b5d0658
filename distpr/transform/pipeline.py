"""The three stages in 2-D, pruned to a window of the unknown and to the images' pixels."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from distpr.parallel.compiled import kernel
from distpr.parallel.intrinsics import prefer_wide_vectors
from distpr.parallel.slabs import Slabs, cut
from distpr.transform.lines import Axis, Lines, plan_lines
from distpr.transform.plane_teams import Workload, planes_per_message
from distpr.transform.planner import Planner
from distpr.transform.stages import Stages, Visitor
from distpr.transform.tiles import TILE, TiledArray


class PlaneSweep(NamedTuple):
    """What `send`, `alter` and `add_back` take for one plane."""

    phasor: np.ndarray
    visit: Visitor
    weight: float


@kernel("{complex}[:, ::1], {complex}[:, ::1], {complex}[:, ::1], int64, int64")
def modulate(
    block: np.ndarray, field: np.ndarray, phasor: np.ndarray, start: int, stop: int
) -> None:
    """Set the block to the rows `start` to `stop` of `field * phasor`."""
    prefer_wide_vectors()
    for row in range(start, stop):
        target, values, factors = block[row - start], field[row], phasor[row]
        for i in range(values.size):
            target[i] = values[i] * factors[i]


@kernel("{complex}[:, ::1], {complex}[:, ::1], {complex}[:, ::1], {real}, int64, int64")
def demodulate(
    block: np.ndarray, out: np.ndarray, phasor: np.ndarray, weight: float, start: int, stop: int
) -> None:
    """Add `weight * block * conj(phasor)` to the rows `start` to `stop` of `out`."""
    prefer_wide_vectors()
    for row in range(start, stop):
        source, target, factors = block[row - start], out[row], phasor[row]
        for i in range(target.size):
            value = source[i] * factors[i].conjugate()
            target[i] += complex(weight * value.real, weight * value.imag)


class Pipeline(Stages):
    """The pruned 2-D transform from a window of the unknown to an image.

    Only the window's rows are transformed along x, and only the image's columns along y. The factor
    is a `phasor`. No slab and no block cuts a binned pixel.
    """

    def __init__(self, y: Axis, x: Axis, planner: Planner, binning: int = 1) -> None:
        super().__init__(planner)
        self.y, self.x, self.depth, self.binning = y, x, y.outputs, binning
        comm, precision, unit = planner.comm, planner.precision, math.lcm(TILE, binning)
        self.rows = Slabs(comm, y.inputs, ordered_sums=planner.reproducible)
        self.columns = Slabs(comm, x.outputs, unit, ordered_sums=planner.reproducible)
        self.pixels = Slabs(comm, x.outputs // binning, unit // binning, planner.reproducible)
        self.image_rows = Slabs(comm, y.outputs, ordered_sums=planner.reproducible)
        self._row_plans = self._plan_for_threads(self.rows, lambda: plan_lines(x, planner))
        self._column_plans = self._plan_for_threads(
            self.columns, lambda: plan_lines(y, planner, unit)
        )
        self._half = TiledArray(self.rows, self.columns, planner, self._block_sizes)
        self._message_bytes = self._half.layout.bytes_for_each_rank
        self._layered: dict[int, TiledArray] = {}
        self._modulate = modulate.load(comm, precision)
        self._demodulate = demodulate.load(comm, precision)

    def workload(self, planes: int) -> Workload:
        """Return the sizes in bytes of one evaluation of so many planes."""
        return Workload.of(planes, self.y, self.x, self.precision)

    def phasor(self, factor: Callable[[range], np.ndarray]) -> np.ndarray:
        """What `send` multiplies by: `factor(rows)`, with the centring and the unitary scale."""
        dtype = self.precision.complex
        along_y = (self.y.centring() / np.sqrt(self.y.period * self.x.period)).astype(dtype)
        along_x = self.x.centring().astype(dtype)
        phasor = np.empty((len(self.rows.mine), self.x.inputs), dtype)
        for rows, place in self.rows.pieces(self.x.inputs):
            np.multiply(factor(rows), along_x, out=phasor[place])
            phasor[place] *= along_y[rows, None]
        return phasor

    def sweep_planes(
        self, field: np.ndarray, out: np.ndarray, planes: Sequence[PlaneSweep]
    ) -> None:
        """Run all three stages for each plane, and add the results to `out`, not the field."""
        layers = planes_per_message(len(planes), self._message_bytes) if self.comm.size > 1 else 1
        if layers == 1:
            self.sweep_in_turn(field, out, planes)
            return
        if layers not in self._layered:
            sizes = self._block_sizes
            self._layered[layers] = TiledArray(self.rows, self.columns, self.planner, sizes, layers)
        for group in cut(range(len(planes)), layers):
            self._sweep_together(
                field, out, planes[group.start : group.stop], self._layered[layers]
            )

    def sweep_in_turn(
        self,
        field: np.ndarray,
        out: np.ndarray,
        planes: Sequence[PlaneSweep],
        then: Visitor | None = None,
    ) -> None:
        """Sweep the planes in turn. One pass over the rows ends a plane and begins the next.

        `out` may be the field. `then` visits each block of rows once it has been added to `out`.
        """
        if planes:
            self.send(field, planes[0].phasor)
        for (phasor, visit, weight), following in zip_longest(planes, planes[1:]):
            self.alter(visit)
            add = self._adder(out, phasor, weight)
            take = add if then is None else partial(_visit_twice, add, then)
            if following is None:
                self.receive(take)
            else:
                self.relay(take, field, following.phasor)

    def _sweep_together(
        self, field: np.ndarray, out: np.ndarray, planes: Sequence[PlaneSweep], half: TiledArray
    ) -> None:
        """Sweep planes that share one exchange there and one back, each in a layer of `half`."""

        def send(lines: Lines, start: int, stop: int) -> None:
            for layer, plane in enumerate(planes):
                self._modulate(lines.source, field, plane.phasor, start, stop)
                lines.forward()
                half.store_rows(lines.spectrum, start, stop, layer)

        def alter(lines: Lines, start: int, stop: int) -> None:
            for layer, plane in enumerate(planes):
                half.fetch_columns(lines.source, start, stop, layer)
                lines.forward()
                plane.visit(lines.spectrum, start, stop)
                lines.backward()
                half.store_columns(lines.result, start, stop, layer)

        def add_back(lines: Lines, start: int, stop: int) -> None:
            for layer, plane in enumerate(planes):
                half.fetch_rows(lines.spectrum, start, stop, layer)
                lines.backward()
                self._adder(out, plane.phasor, plane.weight)(lines.result, start, stop)

        half.rows_to_columns(self._in_blocks(send, self._row_plans, half))
        half.columns_to_rows(self._in_blocks(alter, self._column_plans, half))
        self._read("rows", add_back, half)
        self.transforms += 2 * len(planes)

    def _filler(self, field: np.ndarray, factor: np.ndarray) -> Visitor:
        return lambda block, start, stop: self._modulate(block, field, factor, start, stop)

    def _adder(self, out: np.ndarray, factor: np.ndarray, weight: float) -> Visitor:
        share = self.precision.real.type(weight)
        return lambda block, start, stop: self._demodulate(block, out, factor, share, start, stop)


def _visit_twice(first: Visitor, second: Visitor, block: np.ndarray, start: int, stop: int) -> None:
    first(block, start, stop)
    second(block, start, stop)
