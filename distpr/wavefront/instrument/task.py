"""An instrument's misfit, as the methods see it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from distpr.errors import InputError
from distpr.fitting.fit import plane_weights
from distpr.fitting.terms import Sweep
from distpr.misfits import MISFITS
from distpr.parallel.slabs import totals
from distpr.parallel.space import TailedSpace
from distpr.schema.settings import Settings
from distpr.solvers.descent import formed
from distpr.solvers.interfaces import Constraints, Evaluation, Product
from distpr.wavefront.instrument.frames import Frame, find_outliers, leave_out
from distpr.wavefront.instrument.instrument import Exposure, Instrument
from distpr.wavefront.instrument.parameters import BACKGROUND, FLUX

NOISY_STALL = 2e-3
"""A pixel-wise fit of noisy images that gains less than this only follows the noise."""


class InstrumentTask:
    """Implements `Task` and its `Objective`, `Parametric`, `Screening` and `Discrepancy`."""

    smooth, waits, reach, refinement = True, True, np.inf, None

    def __init__(
        self, instrument: Instrument, space: TailedSpace, settings: Settings, knows_noise: bool
    ) -> None:
        self.instrument, self.space, self._evaluations = instrument, space, 0
        self.objective = self.parametric = self
        self.screening = self if knows_noise and settings.outliers == "reject" else None
        stops = knows_noise and settings.discrepancy != "off" and settings.tolerance != 0
        self.discrepancy = self if stops and instrument.free_phase else None
        self.least_gain = NOISY_STALL * (self.discrepancy is not None)
        self._factor, misfit = settings.discrepancy_factor, MISFITS[settings.misfit]
        self._is_gaussian = misfit.assumes == "gaussian"
        loop = misfit.gradient(instrument.frames[0].lifted).load(space.rows.comm, space.precision)
        self._sweep = Sweep(loop, settings.epsilon or 0.0)
        weights = np.array(plane_weights(settings, len(instrument.frames)))
        self._betas = weights / weights.sum()
        energy = instrument.basis.rows.total(instrument.basis.light.sum(axis=1))
        self._floor = settings.adaptive_floor * energy if settings.weights == "adaptive" else None

    @property
    def constraints(self) -> Constraints:
        raise InputError(
            "A projection method needs coherent light and a pixel-wise pupil, and this problem "
            "has a band, a blur, a fill, a basis or solver.fit. Use auto, gauss-newton or lbfgs."
        )

    def cost(self) -> tuple[int, int]:
        return self._evaluations, self.instrument.imaging.transforms

    def evaluate(self, x: np.ndarray, gradient: np.ndarray) -> Evaluation:
        instrument, space = self.instrument, self.space
        setting, imaging = instrument.setting(space, x), instrument.imaging
        at, pupil = setting.at, np.zeros(setting.phase.shape, space.precision.complex)
        first = at.modes.size + at.shades.size
        by_lines = np.zeros((at.values.size - first, len(instrument.lines.mine)))
        by_rows = np.zeros((at.values.size, len(imaging.rows.mine)))
        values, residuals = [], np.zeros((2, by_lines.shape[1]))
        for plane, frame in enumerate(instrument.frames):
            seen, places = instrument.expose(setting, plane), at.places.planes[plane] - first
            value, slope = self._misfit(frame, seen, self._betas[plane])
            values.append(value)
            residuals += amplitude_sums(frame, seen)
            by_lines[places[FLUX]] = np.einsum("ij,ij->i", slope, seen.signal)
            by_lines[places[BACKGROUND]] = slope.sum(axis=1)
            slope *= np.exp(at.planes[plane, FLUX])
            for place, change in instrument.response_changes(seen, at).items():
                by_lines[place - first] += np.einsum("ij,ij->i", slope, change)
            pull = imaging.pull_back(seen.waves, imaging.camera.adjoint(slope, at.response))
            pull.imag *= setting.amplitude
            for place, phase in instrument.phase_maps(plane).items():
                by_rows[place] += np.einsum("ij,ij->i", pull.imag, phase)
            pupil += pull
        instrument.gather(pupil.real, pupil.imag, by_rows, space.body(gradient))
        slopes, of_images, value, (squared, norm) = totals(
            (imaging.rows, by_rows),
            *((instrument.lines, each) for each in (by_lines, np.sum(values, axis=0), residuals)),
        )
        slopes[first:] += of_images
        space.set_tail(gradient, slopes @ instrument.directions)
        self._evaluations += 1
        return Evaluation(float(value), float(np.sqrt(squared / norm)), 1.0)

    def _misfit(self, frame: Frame, seen: Exposure, beta: float) -> tuple[np.ndarray, np.ndarray]:
        """Each line's share of the objective, and its derivative by each pixel."""
        level, data = seen.model + frame.offset, frame.lifted
        if self._is_gaussian:
            weights = data.weights / np.maximum(data.amplitudes**2, frame.offset)
            data = replace(data, weights=weights.astype(data.weights.dtype))
        root, sums = np.sqrt(np.maximum(level, frame.offset / 100)), np.zeros((2, len(level)))
        block = root.astype(self.space.precision.complex)
        self._sweep.against(data, sums)(block, 0, len(block))
        values, weight = sums[0], beta
        if self._floor is not None:
            total = float(self.instrument.lines.total(values) / self._floor) + 1e-300
            values *= np.log1p(total) / total
            weight /= 1 + total
        return beta / 2 * values, weight / 2 * block.real / root * (level > frame.offset / 100)

    @contextmanager
    def hessian(self, x: np.ndarray) -> Iterator[Product]:
        """By central differences of the gradient."""
        space = self.space

        def product(direction: np.ndarray, out: np.ndarray) -> None:
            step = space.rounding ** (1 / 3) / np.sqrt(space.inner((direction, direction))[0])
            with formed(space, (1, x), (step, direction)) as point, formed(space) as behind:
                self.evaluate(point, out)
                self.evaluate(space.combine(point, (1, x), (-step, direction)), behind)
                space.combine(out, (0.5 / step, out), (-0.5 / step, behind))

        yield product

    def _exposures(self, x: np.ndarray) -> Iterator[tuple[Frame, Exposure]]:
        setting = self.instrument.setting(self.space, x)
        self._evaluations += 1
        for plane, frame in enumerate(self.instrument.frames):
            yield frame, self.instrument.expose(setting, plane)

    def error(self, x: np.ndarray) -> float:
        sums = np.sum([amplitude_sums(*each) for each in self._exposures(x)], axis=0)
        return float(np.sqrt(np.divide(*self.instrument.lines.total(sums))))

    def ratio(self, x: np.ndarray) -> float:
        sums = np.sum([chi_square_sums(*each) for each in self._exposures(x)], axis=0)
        return float(np.divide(*self.instrument.lines.total(sums))) / self._factor**2

    def normal_matrix(self, x: np.ndarray) -> np.ndarray:
        instrument = self.instrument
        matrix = instrument.normal_matrix(instrument.setting(self.space, x))
        return instrument.directions.T @ matrix @ instrument.directions

    def parameters(self, vector: np.ndarray) -> np.ndarray:
        return self.space.tail(vector)

    def vector(self, parameters: np.ndarray) -> np.ndarray:
        vector = self.space.combine(self.space.new())
        self.space.set_tail(vector, parameters)
        return vector

    def review(self, x: np.ndarray) -> list[list[int]]:
        lines = self.instrument.lines
        return [
            find_outliers(frame, seen.model, lines).tolist() for frame, seen in self._exposures(x)
        ]

    def adopt(self, outliers: list[list[int]]) -> None:
        for plane, frame in enumerate(self.instrument.frames):
            leave_out(
                frame, np.array(outliers[plane] if outliers else [], int), self.instrument.lines
            )


def amplitude_sums(frame: Frame, seen: Exposure) -> np.ndarray:
    """For each line, the squared residual and the norm of the data less its fitted background."""
    data = np.maximum(frame.intensity - (seen.model - seen.signal), 0) * frame.used
    gap = (np.sqrt(np.maximum(seen.signal, 0)) - np.sqrt(data)) * frame.used
    return np.array([np.einsum("ij,ij->i", gap, gap), data.sum(axis=1)])


def chi_square_sums(frame: Frame, seen: Exposure) -> np.ndarray:
    return np.array([(frame.deviates(seen.model) ** 2 * frame.used).sum(1), frame.used.sum(1)])
