"""A wavefront problem on a coarser grid: the middle of each image, and a pupil in larger pixels."""

from dataclasses import replace

import numpy as np

from distpr.fitting.fit import ImageFit
from distpr.fitting.terms import ModulusTerm
from distpr.misfits.measured import Measured
from distpr.parallel.compiled import kernel
from distpr.parallel.slabs import Slabs, as_slice, take_rows
from distpr.parallel.space import SlabSpace
from distpr.schema.settings import Settings
from distpr.schema.stacks import centred
from distpr.transform.lines import Axis
from distpr.transform.pipeline import Pipeline
from distpr.transform.planner import Planner

FULLY_OPEN = 0.9
"""The share of the aperture's peak that a pixel clear of its edge has. At the edge the phase is ill
determined, and winds by chance."""


class PupilFit(ImageFit):
    """A fit of a pixel-wise pupil to images, whose prior is the aperture's amplitude."""

    pipeline: Pipeline
    amplitude: np.ndarray
    """This rank's rows of the aperture."""
    fit_scale: bool | None
    """Whether the aperture's scale is unknown. None where it is only a mask."""

    def prior(self, settings: Settings) -> ModulusTerm | None:
        """Return the term that holds the modulus to the aperture; None if that is only a mask."""
        if self.fit_scale is None:
            return None
        known = Measured.of(self.amplitude)
        return ModulusTerm(self.space, known, settings.pupil_weight, fit_scale=self.fit_scale)


class Level(PupilFit):
    """A copy of a `window` of the parent's problem, in pixels `step` (1 or 2) times as wide."""

    def __init__(
        self,
        parent: PupilFit,
        window: tuple[range, range],
        step: int,
        planner: Planner,
        settings: Settings,
    ) -> None:
        self.window, self.step, self.fit_scale = window, step, parent.fit_scale
        self._above, binning = parent.space.rows, parent.pipeline.binning
        pairs = zip((parent.pipeline.y, parent.pipeline.x), window, strict=True)
        (y, rows), (x, columns) = (_coarser(*pair, step, binning) for pair in pairs)
        self.pipeline = pipeline = Pipeline(y, x, planner, binning)
        self.space = SlabSpace(pipeline.rows, x.inputs, planner.precision)
        real = planner.precision.real
        self.amplitude = self._binned(parent.amplitude) / real.type(step)

        def cropped(values: np.ndarray) -> np.ndarray:
            wanted = [columns[as_slice(span)] for span in pipeline.pixels.spans]
            return take_rows(values[:, as_slice(rows)], parent.pipeline.pixels, wanted, real)

        planes = [
            Measured.of(cropped(each.amplitudes), cropped(each.weights) if each.weighted else 1.0)
            for each in parent.measurements.planes
        ]
        norms = np.array([_norm(each.amplitudes, pipeline.pixels) for each in planes])
        self.measurements = replace(
            parent.measurements, planes=planes, norms=norms, lines=pipeline.pixels
        )
        phasors = [self._phasor(parent, image.phasor) for image in parent.images]
        super().__init__(pipeline, phasors, None, settings)
        self._interpolate = interpolate.load(planner.comm, planner.precision)

    def _finer_rows(self, values: np.ndarray) -> np.ndarray:
        """Return the rows of a parent's map that this rank's cover, in this level's precision."""
        rows, step, precision = self.window[0], self.step, self.space.precision
        dtype = precision.complex if values.dtype.kind == "c" else precision.real
        wanted = [rows[step * span.start : step * span.stop] for span in self.space.rows.spans]
        return take_rows(values, self._above, wanted, dtype)

    def _binned(self, values: np.ndarray) -> np.ndarray:
        """Sum a map of the parent's over this level's pixels, in this level's precision."""
        fine, step = self._finer_rows(values[:, as_slice(self.window[1])]), self.step
        if step == 1:
            return fine
        sums = np.zeros((len(self.space.rows.mine), self.space.width), fine.dtype)
        for part in (fine[y::step, x::step] for y in range(step) for x in range(step)):
            sums[: part.shape[0], : part.shape[1]] += part
        return sums

    def _phasor(self, parent: PupilFit, phasor: np.ndarray | None) -> np.ndarray:
        """Return one of the parent's phasors on this level's grid.

        The parent's own ramp would cancel within a pixel, so it is taken off first.
        """
        assert phasor is not None
        if self.step == 1:
            return self._binned(phasor) * (self.amplitude > 0)
        y, x = (
            axis.centring().conj().astype(phasor.dtype)
            for axis in (parent.pipeline.y, parent.pipeline.x)
        )
        columns, y = self.window[1], y[as_slice(self._above.mine)]
        pairs = np.empty((len(phasor), self.space.width), self.space.precision.complex)
        add = add_pairs.load(self._above.comm, parent.space.precision)
        add(phasor, parent.amplitude, y, x, columns.start, columns.stop, pairs)
        fine, first = self._finer_rows(pairs), self.space.rows.mine.start

        def factor(rows: range) -> np.ndarray:
            both = fine[2 * (rows.start - first) : 2 * (rows.stop - first)]
            sums = both[::2].copy()
            sums[: len(both) // 2] += both[1::2]
            sums *= 1 / np.maximum(abs(sums), 1e-30)
            return sums

        return self.pipeline.phasor(factor)

    def carry_up(self, x: np.ndarray, parent: PupilFit) -> np.ndarray:
        """Return the field on the parent's grid, interpolating its ratio to the aperture."""
        (rows, columns), step, out = self.window, self.step, parent.space.new()
        wanted = [
            range((span.start - rows.start) // step - 1, (span.stop - rows.start) // step + 2)
            for span in self._above.spans
        ]
        lit = self.amplitude > 0
        phasors = np.zeros((len(x), x.shape[1] + 2), x.dtype)
        phasors[:, 1:-1] = x * np.divide(
            1, self.amplitude, where=lit, out=np.zeros_like(self.amplitude)
        )
        near = take_rows(phasors, self.space.rows, wanted)
        first = self._above.mine.start - rows.start - step * wanted[self._above.comm.rank].start
        fine = np.zeros((len(out), len(columns)), x.dtype)
        self._interpolate(near, fine, first, step)
        out[:, : columns.start] = out[:, columns.stop :] = 0
        np.multiply(fine, parent.amplitude[:, as_slice(columns)], out=out[:, as_slice(columns)])
        return out

    def vortices(self, x: np.ndarray) -> int:
        """Count the cells of four fully open pixels around which the phase winds."""
        rows = self.space.rows
        peak = max(rows.comm.gather_all(self.amplitude.max(initial=0)))
        is_open = self.amplitude > FULLY_OPEN * peak
        u = take_rows(x * is_open, rows, [range(span.start, span.stop + 1) for span in rows.spans])
        corners = u[:-1, :-1], u[:-1, 1:], u[1:, 1:], u[1:, :-1]
        steps = np.array(
            [a * b.conj() for a, b in zip(corners, (*corners[1:], corners[0]), strict=True)]
        )
        winds = (abs(np.angle(steps).sum(axis=0)) > np.pi) & steps.all(axis=0)
        return int(rows.total(winds.sum(axis=1)))


def _norm(amplitudes: np.ndarray, lines: Slabs) -> float:
    """Return the sum of the squared positive amplitudes, over all ranks."""
    sums = np.empty(len(amplitudes))
    for _, place in lines.pieces(amplitudes.shape[1]):
        sums[place] = np.vecdot(np.maximum(amplitudes[place], 0), amplitudes[place])
    return float(lines.total(sums))


def _coarser(axis: Axis, window: range, step: int, binning: int) -> tuple[Axis, range]:
    """Return an axis for pixels `step` times as wide, and the image's pixels that it keeps."""
    period, pixels = axis.period / step, axis.outputs // binning
    kept = centred(min(pixels, int(period / binning)), pixels)
    outputs = len(kept) * binning
    offset = axis.offset + axis.outputs // 2 - kept.start * binning - outputs // 2
    return Axis(-(-len(window) // step), outputs, period, offset), kept


@kernel(
    "{complex}[:, ::1], {real}[:, ::1], {complex}[::1], {complex}[::1], int64, int64, "
    "complex64[:, ::1]"
)
def add_pairs(
    phasor: np.ndarray,
    amplitude: np.ndarray,
    along_y: np.ndarray,
    along_x: np.ndarray,
    start: int,
    stop: int,
    out: np.ndarray,
) -> None:
    """Multiply the four factors, and sum the columns `start` to `stop` in pairs into `out`."""
    ramp = along_x[start:stop]
    for row in range(len(out)):
        values, weights, target = phasor[row, start:stop], amplitude[row, start:stop], out[row]
        target[-1] = values[-1] * ramp[-1] * weights[-1] * along_y[row]  # It may have no partner.
        for pair in range(values.size // 2):
            i, j = 2 * pair, 2 * pair + 1
            total = values[i] * ramp[i] * weights[i] + values[j] * ramp[j] * weights[j]
            target[pair] = total * along_y[row]


@kernel("{complex}[:, ::1], {complex}[:, ::1], int64, int64")
def interpolate(coarse: np.ndarray, fine: np.ndarray, first: int, step: int) -> None:
    """Fill `fine` by bilinear interpolation of `coarse`, for a `step` of 1 or 2.

    `coarse` has a border of one pixel, and the fine rows begin at its `first / step`.
    """
    # On a grid twice as fine, a pixel lies a quarter of the way to the next coarse one.
    far = coarse.real.dtype.type(0.25 * (step - 1))
    near = coarse.real.dtype.type(1) - far
    for row in range(len(fine)):
        y = (first + row) // step
        own, other, target = coarse[y], coarse[y + 2 * ((first + row) % step) - 1], fine[row]
        for i in range(target.size):
            x = 1 + (i >> (step - 1))
            beside = x + 2 * (i & (step - 1)) - 1
            a, b = near * own[x] + far * other[x], near * own[beside] + far * other[beside]
            target[i] = near * a + far * b
