"""Holograms loaded onto the ranks, each with the transfer function that reaches it."""

import math
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from distpr.detector.measurements import load_measurements
from distpr.fitting.fit import FitTask, ImageFit
from distpr.fitting.priors import ObjectPlane, Prior, PriorSet
from distpr.fitting.terms import ImageTerm
from distpr.holography.geometry import Setup
from distpr.holography.sharpened import mean_noise_gain, sharpening_gain
from distpr.misfits.measured import Measured
from distpr.parallel.slabs import transpose
from distpr.parallel.space import SlabSpace
from distpr.schema.settings import Settings
from distpr.schema.stacks import Stack, centred
from distpr.transform.pipeline import Pipeline
from distpr.transform.planner import Planner


class Planes(ImageFit):
    """The holograms as terms of a fit.

    The unknown is the spectrum at distance 0, and a plane's phasor is its transfer function. So the
    planes share the forward transform, and their spectra are summed before the inverse: neither is
    made until the result is.

    `places` is `[plane, 3]`: the distance in metres, and the shift along y and x in samples.
    """

    pipeline: Pipeline
    fills_the_frame = True
    overdetermined = False

    def __init__(self, setup: Setup, planner: Planner, settings: Settings) -> None:
        self.spectrum, self.planner = setup.spectrum, planner
        self.places, self.support, self._blur = setup.places, setup.support, setup.blur
        pipeline = Pipeline(*self.spectrum.axes, planner, setup.detector.keys.binning)
        self.space = SlabSpace(pipeline.rows, pipeline.x.inputs, planner.precision)
        self.measurements = load_measurements(setup.detector, pipeline, setup.brightness)
        phasors = [self.spectrum.phasor(pipeline, place) for place in self.places]
        super().__init__(pipeline, phasors, setup.noise, settings)

    def move_to(self, places: np.ndarray) -> None:
        """Put the planes elsewhere, for every task that has been made of them."""
        for image, place in zip(self.images, places, strict=True):
            assert image.phasor is not None
            image.phasor[:] = self.spectrum.phasor(self.pipeline, place)
        self.places = places
        if self.sharing is not None:
            self.sharing.forget_phasors()

    def plane_wave(self, amplitude: float) -> np.ndarray:
        """Return a new spectrum: that of a clear beam of this amplitude."""
        return self.spectrum.plane_wave(self.pipeline, amplitude, self.space.new())

    def read_field(self, stack: Stack) -> np.ndarray:
        """Return the spectrum of a stored wave `[y, x]`. A real array is its phase in radians."""
        stack.require_shape(self.spectrum.shape, {1}, "the holograms")
        rows = self.pipeline.image_rows
        field = np.empty((len(rows.mine), stack.frame[1]), self.space.precision.complex)
        with rows.comm.together():
            for piece, place in rows.pieces(stack.frame[1]):
                values = np.nan_to_num(stack.read(0, piece), posinf=0, neginf=0)
                unit = self.measurements.unit
                field[place] = values / unit if stack.is_complex else np.exp(1j * values)
        x = self.spectrum.analyse(self.pipeline, field, self.space.new())
        return self.at_the_data_scale(x, stack.name)

    @property
    def fluxes(self) -> np.ndarray:
        """Each plane's brightness, over the planes' mean."""
        return (self.measurements.units / self.measurements.unit) ** 2

    def noise_gain(self, y: np.ndarray, x: np.ndarray) -> np.ndarray | float:
        """Return the factor on the noise's power at some frequencies, from undoing a blur."""
        if not self._blur:
            return 1.0
        return (sharpening_gain(self._blur, y) * sharpening_gain(self._blur, x)) ** 2

    @property
    def mean_noise_gain(self) -> float:
        """The mean of `noise_gain` over all frequencies."""
        return mean_noise_gain(self._blur)

    def moduli(self, image: ImageTerm, x: np.ndarray) -> np.ndarray:
        """Return the model's amplitudes `[y, x]` in a plane, whole on every rank."""
        columns = np.empty_like(image.data.amplitudes)

        def keep(block: np.ndarray, start: int, stop: int) -> None:
            columns[start:stop] = block

        image.look_at_moduli(x, keep)
        return np.concatenate(self.pipeline.comm.gather_all(columns)).T

    def spread(self, values: np.ndarray) -> float:
        """Return the standard deviation of a map of the frame, from this rank's rows of it."""
        sums = values.sum(axis=1, dtype=float), np.einsum("yx,yx->y", values, values, dtype=float)
        mean, square = self.pipeline.image_rows.total(np.array(sums)) / np.prod(self.spectrum.shape)
        return float(np.sqrt(max(square - mean**2, 0)))

    def grain(self, x: np.ndarray) -> float:
        """Return the error of white noise whose fourth differences are those of the residual.

        That estimates the noise, since an error of the model has the smoothness of the fringes, and
        adds little to those differences.
        """
        sums = np.zeros(len(self.pipeline.pixels.mine))

        def add(data: Measured, model: np.ndarray, start: int, stop: int) -> None:
            residual = (model - data.amplitudes[start:stop].clip(0)) * data.is_measured(start, stop)
            sums[start:stop] += (np.diff(residual, 4) ** 2).sum(axis=1) / math.comb(8, 4)

        for image in self.images:
            image.look_at_moduli(x, partial(add, image.data))
        sums *= self.mean_noise_gain / mean_noise_gain(self._blur, differences=4)
        return math.sqrt(self.pipeline.pixels.total(sums) / self.measurements.norms.sum())

    @cached_property
    def contrast(self) -> float:
        """The error that a clear beam leaves."""
        beam = self.plane_wave(1.0)
        error = self.error(beam)
        self.space.release(beam)
        return error

    @property
    def clear_beam_cost(self) -> float:
        """The cost with no object: half the planes' mean misfit, which no prior adds to."""
        return self.contrast**2 * float(self.measurements.norms.mean()) / 2

    @cached_property
    def plain_task(self) -> FitTask:
        """Least squares on the amplitudes, with no prior and no stop at the noise."""
        settings = Settings(discrepancy="off", precision=self.planner.precision.name)
        return ImageFit.task(self, settings.resolved())

    @cached_property
    def grid_pipeline(self) -> Pipeline:
        """The transform from a spectrum to the whole grid, with its padding."""
        y, x = (replace(axis, outputs=round(axis.period)) for axis in self.spectrum.axes)
        return self.pipeline if (y, x) == self.spectrum.axes else Pipeline(y, x, self.planner)

    @cached_property
    def object_plane(self) -> ObjectPlane:
        """The plane at distance 0. It spans the whole grid, so a prior holds in the padding too."""
        pipeline = self.grid_pipeline
        phasor = self.spectrum.phasor(pipeline, np.zeros(3))
        return ObjectPlane(pipeline, phasor, self._support_on(pipeline))

    def _support_on(self, pipeline: Pipeline) -> np.ndarray | None:
        """Return this rank's columns of the support on a pipeline's grid, if there is one."""
        if self.support is None:
            return None
        y, x = map(centred, (pipeline.y.outputs, pipeline.x.outputs), self.spectrum.shape)
        rows = pipeline.image_rows
        with rows.comm.together():
            inside = self.support.read(0, y[rows.mine.start : rows.mine.stop], x) != 0
        return transpose(inside.astype(pipeline.precision.real), rows, pipeline.columns)

    def with_prior(self, task: FitTask, prior: Prior) -> FitTask:
        """Return the task with the prior as one more set, weighing as much as all the planes."""
        weight = sum(each.weight for each in task.constraints.measurements)
        norm = float(self.measurements.norms.mean())
        as_set = PriorSet(self.object_plane, prior, weight=weight, norm=norm)
        return replace(task, constraints=replace(task.constraints, prior=as_set))
