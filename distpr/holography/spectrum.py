"""A wave stored as its angular spectrum, from which one transform reaches any plane."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from distpr.holography.keys import MediumKeys
from distpr.optics.propagation import FreeSpace
from distpr.parallel.slabs import transpose
from distpr.parallel.space import SlabSpace
from distpr.transform.lines import Axis
from distpr.transform.pipeline import Pipeline


@dataclass(frozen=True)
class Spectrum:
    """The grid of a wave's angular spectrum, and the medium that it propagates in.

    Only the frequencies that propagate are stored, with zero in the middle.
    """

    medium: FreeSpace
    axes: tuple[Axis, Axis]

    @classmethod
    def of(cls, keys: MediumKeys, shape: tuple[int, int], binning: int = 1) -> "Spectrum":
        """Return the grid for a frame of `shape` samples, with `binning` of them across a pixel."""
        medium = keys.free_space(binning)
        y, x = (
            Axis(min(period, 2 * int(medium.cutoff * period) + 1), samples, period)
            for samples, period in zip(shape, map(keys.period, shape), strict=True)
        )
        return cls(medium, (y, x))

    @property
    def shape(self) -> tuple[int, int]:
        """The frame's shape `[y, x]`, in samples."""
        return self.axes[0].outputs, self.axes[1].outputs

    def area_in_reach(self, spacing: float) -> float:
        """Return the area, in frames, whose light can reach the frame over `spacing` metres."""
        margin = self.medium.reach(spacing)
        return math.prod(
            min(axis.period, axis.outputs + margin) / axis.outputs for axis in self.axes
        )

    def frequencies(self, rows: range) -> tuple[np.ndarray, np.ndarray]:
        """Return the frequencies in cycles a sample: `[row, 1]` along y, and `[column]` along x."""
        y, x = ((axis.inputs // 2 - np.arange(axis.inputs)) / axis.period for axis in self.axes)
        return y[rows, None], x

    def phasor(self, pipeline: Pipeline, place: np.ndarray) -> np.ndarray:
        """Return this rank's rows of the transfer function to a plane.

        `place` is its distance in metres, and its image's shift along y and x in samples.
        """

        def factor(rows: range) -> np.ndarray:
            phase = sum(a * b for a, b in zip(place, self.phase_rates(rows), strict=True))
            return self.medium.passes(*self.frequencies(rows)) * np.exp(1j * phase)

        return pipeline.phasor(factor)

    def phase_rates(self, rows: range) -> list[np.ndarray]:
        """Return the derivatives of a phasor's phase by its distance and its two shifts.

        They are in radians for each metre, and for each sample.
        """
        y, x = self.frequencies(rows)
        return [self.medium.phase_rate(y, x), -2 * np.pi * y, -2 * np.pi * x]

    def plane_wave(
        self, pipeline: Pipeline, amplitude: complex, out: np.ndarray, cycles: ArrayLike = (0, 0)
    ) -> np.ndarray:
        """Fill `out` with this rank's rows of a plane wave's spectrum, and return it.

        The wave is tilted by so many whole `cycles` `[y, x]` across the grid.
        """
        (y, x), mine = self.axes, pipeline.rows.mine
        row, column = np.subtract([y.inputs // 2, x.inputs // 2], cycles).tolist()
        out.fill(0)
        if row in mine:
            out[row - mine.start, column] = amplitude * np.sqrt(y.period * x.period)
        return out

    def propagated(self, space: SlabSpace, x: np.ndarray, distance: float) -> np.ndarray:
        """Return a new spectrum: that of the same wave, `distance` metres further on."""
        out = space.new()
        for rows, place in space.rows.pieces(space.width):
            out[place] = x[place] * self.medium.transfer(distance, *self.frequencies(rows))
        return out

    def field(
        self,
        pipeline: Pipeline,
        x: np.ndarray,
        distance: float = 0.0,
        shift: Sequence[float] = (0, 0),
    ) -> np.ndarray:
        """Return this rank's `image_rows` of the wave in a plane.

        The plane is `distance` metres away, and the wave is displaced by `shift` samples.
        """
        columns = pipeline.transformed(x, self.phasor(pipeline, np.array([distance, *shift])))
        self._recentre(pipeline, columns, 1)
        return transpose(columns, pipeline.columns, pipeline.image_rows)

    def analyse(self, pipeline: Pipeline, field: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Fill `out` with the spectrum of a wave at distance 0, and return it.

        This is the inverse of `field`. The padding gets the mean of the wave's sides.
        """
        sides = field[:, 0] + field[:, -1]
        sums = pipeline.image_rows.total(np.array([sides.real, sides.imag]))
        mean = complex(*sums) / (2 * self.shape[0])
        columns = transpose(field, pipeline.image_rows, pipeline.columns)
        columns -= mean
        self._recentre(pipeline, columns, -1)
        phasor = self.phasor(pipeline, np.zeros(3))
        pipeline.add_adjoint(columns, self.plane_wave(pipeline, mean, out), phasor)
        return out

    def _recentre(self, pipeline: Pipeline, columns: np.ndarray, sign: int) -> None:
        """Remove a phase ramp from the wave's columns, or with a `sign` of -1 restore it.

        The pipeline counts frequencies from the first stored, which leaves a ramp.
        """
        y, x = (axis.recentring() ** sign for axis in self.axes)
        columns *= x[pipeline.columns.mine, None]
        columns *= y
