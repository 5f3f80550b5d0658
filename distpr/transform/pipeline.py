"""The three stages in 2-D, pruned to a window of the unknown and to the images' pixels."""

import math
from collections.abc import Callable

import numpy as np

from distpr.parallel.compiled import kernel
from distpr.parallel.slabs import Slabs
from distpr.transform.exchange import TILE, Exchange
from distpr.transform.lines import Axis, plan_lines
from distpr.transform.planner import Planner
from distpr.transform.stages import Stages, Visitor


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


class Pipeline(Stages):
    """Only the window's rows are transformed along x, and only the image's columns along y.

    The factor is a `phasor`. No slab and no block cuts a binned pixel.
    """

    def __init__(self, y: Axis, x: Axis, planner: Planner, binning: int = 1) -> None:
        super().__init__(planner)
        self.y, self.x, self.depth, self.binning = y, x, y.outputs, binning
        comm, precision, unit = planner.comm, planner.precision, math.lcm(TILE, binning)
        self.rows = Slabs(comm, y.inputs, ordered_sums=planner.reproducible)
        self.columns = Slabs(comm, x.outputs, unit, ordered_sums=planner.reproducible)
        self.pixels = Slabs(comm, x.outputs // binning, unit // binning, planner.reproducible)
        self.image_rows = Slabs(comm, y.outputs, ordered_sums=planner.reproducible)
        self._exchange = Exchange(self.rows, self.columns, precision)
        self._row_lanes = self._lanes(self.rows, lambda: plan_lines(x, planner))
        self._column_lanes = self._lanes(self.columns, lambda: plan_lines(y, planner, unit))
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

    def _filler(self, field: np.ndarray, factor: np.ndarray) -> Visitor:
        return lambda block, start, stop: self._modulate(block, field, factor, start, stop)

    def _adder(self, out: np.ndarray, factor: np.ndarray, weight: float) -> Visitor:
        share = self.precision.real.type(weight)
        return lambda block, start, stop: self._demodulate(block, out, factor, share, start, stop)
