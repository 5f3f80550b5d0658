"""A modal fit with nothing to calibrate, which can run on the fused pipeline."""

import numpy as np

from distpr.fitting.terms import ImageTerm, Sweep
from distpr.misfits import MISFITS
from distpr.misfits.measured import Measured
from distpr.parallel.slabs import totals
from distpr.parallel.space import TailedSpace
from distpr.schema.settings import Settings
from distpr.solvers.interfaces import Evaluation
from distpr.wavefront.instrument.instrument import Instrument
from distpr.wavefront.instrument.parameters import FLUX
from distpr.wavefront.instrument.task import InstrumentTask


class CoherentTask(InstrumentTask):
    """The same objective, where one field lights every plane through the plain model's phasors."""

    def __init__(
        self,
        instrument: Instrument,
        space: TailedSpace,
        settings: Settings,
        knows_noise: bool,
        images: list[ImageTerm],
    ) -> None:
        super().__init__(instrument, space, settings, knows_noise)
        self._terms = []
        for image, frame, beta in zip(images, instrument.frames, self._betas, strict=True):
            offset = frame.offset if np.ndim(frame.offset) else float(frame.offset)
            data = Measured.of(image.data.amplitudes, frame.lifted.weights, offset)
            self._terms.append(ImageTerm(image.pipeline, image.phasor, data, beta))
        loop = MISFITS[settings.misfit].gradient(data).load(space.rows.comm, space.precision)
        self._fused = Sweep(loop, settings.epsilon or 0.0)
        self._norm = self._measure_norm()

    def cost(self) -> tuple[int, int]:
        evaluations, transforms = super().cost()
        return evaluations, transforms + self._terms[0].pipeline.transforms

    def adopt(self, outliers: list[list[int]]) -> None:
        super().adopt(outliers)
        self._norm = self._measure_norm()

    def _measure_norm(self) -> float:
        frames = self.instrument.frames
        sums = [(np.maximum(frame.intensity, 0) * frame.used).sum(axis=1) for frame in frames]
        return float(self.instrument.lines.total(np.sum(sums, axis=0)))

    def evaluate(self, x: np.ndarray, gradient: np.ndarray) -> Evaluation:
        instrument, setting = self.instrument, self.instrument.setting(self.space, x)
        at, unit = setting.at, instrument.imaging.unit_phasors(setting.phase, 1.0)
        unit *= float(np.exp(at.planes[0, FLUX] / 2))
        field, pull = unit * setting.amplitude, np.zeros_like(unit)
        for term in self._terms:
            term.apply(self._fused, field)
            term.add_back(pull, term.weight)
        pull *= unit.conj()
        along, across = pull.real, pull.imag * setting.amplitude
        by_rows = np.zeros((at.values.size, len(field)))
        by_rows[at.places.planes[0, FLUX]] = np.vecdot(along, setting.amplitude) / 2
        instrument.gather(along, across, by_rows, self.space.body(gradient))
        sums = np.array([term.sums for term in self._terms])
        slopes, misfits = totals((instrument.basis.rows, by_rows), (instrument.lines, sums))
        self.space.set_tail(gradient, slopes @ instrument.directions)
        self._evaluations += 1
        error = np.sqrt(misfits[:, 1].sum() / self._norm)
        return Evaluation(float(self._betas @ misfits[:, 0]) / 2, float(error), 1.0)
