"""The chain of stages over all stamps and all ranks: their model, its misfit, its derivatives."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from distpr.detector.stamps import Stamp
from distpr.parallel.slabs import Slabs, as_slice
from distpr.transform.planner import Planner
from distpr.wavefront.chain.batch import Batch, Channel, Formed
from distpr.wavefront.chain.effects import image_effects
from distpr.wavefront.chain.instrument import Fidelity, Instrument
from distpr.wavefront.chain.normal_equations import Cells, cell_products
from distpr.wavefront.chain.sampling import WindowNeeds, batches, light_window, point_window
from distpr.wavefront.chain.sharing import Sharing
from distpr.wavefront.chain.stages.camera import Camera, CameraInputs, PointSamples, Window
from distpr.wavefront.chain.stages.exposure import ExposureStage
from distpr.wavefront.chain.stages.fields import FieldStage
from distpr.wavefront.chain.stages.light import LightStage
from distpr.wavefront.chain.stages.misfit import ImageMisfit, MisfitRule, MisfitStage
from distpr.wavefront.chain.stages.pupil import PupilStage, PupilState
from distpr.wavefront.chain.stages.transform import Transform
from distpr.wavefront.geometry.grid import carry_remainder

FFT_WORK = 200.0
"""What an FFT along both axes costs for each sample, in a matrix product's multiply-adds."""
PHASOR_WORK = 20.0
"""What a sample of the pupil's phasor costs, in the same unit."""


class Estimate(NamedTuple):
    """Values for all of an instrument's unknowns, and the pupil's remainder if it has one."""

    values: np.ndarray
    remainder: np.ndarray | None = None


class Prediction(NamedTuple):
    """One stamp's model, `[y, x]`."""

    signal: np.ndarray
    background: np.ndarray

    @property
    def model(self) -> np.ndarray:
        return self.signal + self.background


class Misfit(NamedTuple):
    """Half the chi-square, the relative error of the amplitudes, and the gradient of `value`."""

    value: float
    error: float
    gradient: Estimate


class Chain:
    """The forward model of the stamps with the given `numbers`. Every method is collective.

    Call `compare_with` before any method that needs the data.
    """

    def __init__(
        self,
        instrument: Instrument,
        fidelity: Fidelity,
        planner: Planner,
        numbers: Sequence[int] | None = None,
        *,
        as_one_batch: bool = False,
        is_shared: bool = True,
    ) -> None:
        self.instrument, self.fidelity, self._planner = instrument, fidelity, planner
        cuts, grid, comm = instrument.framing.cuts, fidelity.grid, planner.comm
        self.numbers = list(range(len(cuts)) if numbers is None else numbers)
        self.evaluations, self.transforms, self.precision = 0, 0, planner.precision
        kinds = [
            ((len(cuts[n].rows), len(cuts[n].columns)), fidelity.stretches[n]) for n in self.numbers
        ]
        every = [list(range(len(kinds)))]
        groups = (
            every if as_one_batch else list(batches(list(kinds), grid.aperture.size, is_shared))
        )
        windows = {kind: self._windows(*kind) for kind in kinds}
        self._order = [self.numbers[place] for group in groups for place in group]
        costs = [len(group) * _work(grid.shape, windows[kinds[group[0]]]) for group in groups]
        self._cost = np.mean(costs) * len(fidelity.colours)
        splittable = (1, 1) if fidelity.is_draft else (len(fidelity.colours), grid.shape[0])
        self.sharing = Sharing.of(planner, costs, *splittable)
        self._rows = Slabs(self.sharing.slabs, grid.shape[0]).mine
        part, polarised = grid.part(self._rows), not fidelity.is_draft
        self._fields = FieldStage(
            instrument.optics, part, planner.precision, comm, polarised=polarised
        )
        self._light, shared = LightStage(planner.precision, comm), cache(self._stages_for)
        self._batches: list[Batch] = []
        with comm.together():
            self.pupil = PupilStage(instrument.basis, instrument.optics, part)
            for group in (each for n, each in enumerate(groups) if self.sharing.is_mine(n)):
                own, kind = [self.numbers[place] for place in group], kinds[group[0]]
                channels, camera = shared(windows[kind], kind[1])
                effects = [
                    each(instrument.optics, instrument.framing, own) for each in image_effects()
                ]
                batch = Batch(
                    numbers=own,
                    known=instrument.diversity([cuts[n].plane for n in own], part),
                    fields=self._fields,
                    channels=channels,
                    light=self._light,
                    windows=windows[kind],
                    camera=camera,
                    exposure=ExposureStage(effects, planner.precision),
                    team=self.sharing.team,
                    real=planner.precision.real,
                )
                self._batches.append(batch)
        self._misfits: list[ImageMisfit] = []
        self._corrections: list[np.ndarray | float] = [0.0] * len(self._batches)
        self._carried: tuple[np.ndarray | None, np.ndarray | None] = None, None

    def _windows(self, shape: tuple[int, int], stretch: float) -> tuple[Window, Window]:
        """Return where the light is sampled along y and x, for a stamp of this shape."""
        optics, fidelity = self.instrument.optics, self.fidelity
        if not self.instrument.has_camera:
            return point_window(shape[0]), point_window(shape[1])
        keys, rate = optics.keys, max(each.rate for each in fidelity.colours) / stretch
        y, x = (
            light_window(
                WindowNeeds(
                    pixels=pixels,
                    cutoff=2 * cycles * rate,
                    step=cycles * fidelity.grid.step * rate if len(fidelity.colours) == 1 else None,
                    samples=samples,
                    blur=keys.blur_pixels,
                    scale=fidelity.pixel_range,
                    is_draft=fidelity.is_draft,
                )
            )
            for pixels, cycles, samples in zip(
                shape, optics.cycles, fidelity.grid.shape, strict=True
            )
        )
        return y, x

    def _stages_for(
        self, windows: tuple[Window, Window], stretch: float
    ) -> tuple[list[Channel], Camera | PointSamples]:
        """Build the stages that all batches of one shape share."""
        (y, x), grid, precision = windows, self.fidelity.grid, self._planner.precision
        along_y, along_x = (each * grid.step for each in self.instrument.optics.cycles)
        channels = []
        for colour in self.sharing.my_colours(self.fidelity.colours):
            rate = colour.rate / stretch
            periods = 1 / (along_y * rate * y.spacing), 1 / (along_x * rate * x.spacing)
            transform = Transform(
                grid.shape, (y.samples, x.samples), periods, precision, self.sharing.slabs
            )
            weight = colour.weight * rate**2 * along_y * along_x * grid.step**2 / grid.area
            channels.append(Channel(weight, rate, transform))
        if not self.instrument.has_camera:
            return channels, PointSamples()
        return channels, Camera(y, x, precision, self.instrument.optics.keys.pixel_shape)

    def compare_with(self, stamps: Sequence[Stamp], rule: MisfitRule) -> None:
        """Take all the instrument's stamps, with their present noise and outliers, as the data."""
        self._misfits = [
            MisfitStage([stamps[n] for n in batch.numbers], rule, self._planner.precision)
            for batch in self._batches
        ]

    def compare_by(self, stage: ImageMisfit) -> None:
        """Give a chain of one batch a misfit that couples its images."""
        self._misfits = [stage]

    def correct(self, estimate: Estimate, exact: dict[int, Prediction]) -> None:
        """Add to a draft what it lacks beside the exact model. Near the estimate they agree."""
        own = self._forward(estimate)
        for place, batch in enumerate(self._batches):
            wanted = np.array([exact[n].signal for n in batch.numbers], batch.real)
            self._corrections[place] = wanted - own(batch).signal

    def _forward(self, estimate: Estimate) -> "_Pass":
        """Evaluate the pupil and the other stages' inputs at an estimate, and count the cost."""
        parameters, grid = self.instrument.parameters, self.pupil.grid
        if estimate.remainder is not self._carried[0]:
            carried = estimate.remainder
            if carried is not None:
                carried = carry_remainder(carried, self.instrument.grid, grid)
            self._carried = estimate.remainder, carried
        inputs, layout = parameters.inputs(estimate.values), parameters.layout
        self.evaluations += 1
        self.transforms += len(self.numbers) * len(self.fidelity.colours)
        return _Pass(
            self.pupil.forward(inputs[layout.pupil], self._carried[1]),
            CameraInputs(*inputs[layout.camera].tolist()),
            layout.of_images(inputs),
        )

    def predict(self, estimate: Estimate) -> dict[int, Prediction]:
        """Return each stamp's model by its number, on every rank."""
        forward = self._forward(estimate)

        def work(place: int) -> list[Prediction]:
            formed = forward(self._batches[place])
            return list(
                map(Prediction, formed.signal + self._corrections[place], formed.background)
            )

        parts = self.sharing.collect(self.sharing.map(work, range(len(self._batches)), self._cost))
        return dict(zip(self._order, (each for part in parts for each in part), strict=True))

    def misfit(self, estimate: Estimate, free: np.ndarray, *, by_pixels: bool = False) -> Misfit:
        """Return the misfit to the data, and its gradient.

        The gradient is right for the `free` unknowns and, with `by_pixels`, for the remainder.
        """
        parameters, forward = self.instrument.parameters, self._forward(estimate)
        layout, shape = parameters.layout, self.fidelity.grid.shape
        touched = parameters.touched(free)
        camera, own = touched[layout.camera], layout.of_images(touched).max(axis=0)
        # One vector carries all sums: the value, the two sums of the error, the gradient by the
        # inputs and, if asked, the complex gradient by the remainder.
        size = 3 + layout.size + 2 * shape[0] * shape[1] * by_pixels
        self.transforms += len(self.numbers) * len(self.fidelity.colours)

        def work(place: int) -> np.ndarray:
            batch, stage, share = self._batches[place], self._misfits[place], np.zeros(size)
            formed = forward(batch)
            signal = formed.signal + self._corrections[place]
            value, by_model = stage.forward(signal + formed.background)
            if batch.team.is_root:
                share[:3] = value, *stage.amplitude_sums(signal, formed.background)
            gradient = batch.adjoint(formed, by_model, camera, own)
            by_inputs = share[3 : 3 + layout.size]
            by_inputs[layout.pupil], by_remainder = self.pupil.adjoint(
                formed.pupil, gradient.amplitude, gradient.phase, touched[layout.pupil]
            )
            by_inputs[layout.camera] = gradient.camera
            layout.of_images(by_inputs)[batch.numbers] = gradient.images
            if by_pixels:
                by_map = share[3 + layout.size :].view(complex).reshape(shape)
                by_map[as_slice(self._rows)] = by_remainder
            return share

        total = self.sharing.total(
            self.sharing.map(work, range(len(self._batches)), self._cost), size
        )
        (value, squared, light), by_inputs, by_map = np.split(total, [3, 3 + layout.size])
        by_remainder = by_map.view(complex).reshape(shape) if by_pixels else None
        gradient = Estimate(parameters.adjoint(by_inputs), by_remainder)
        return Misfit(float(value), float(np.sqrt(squared / max(light, 1e-300))), gradient)

    def derivatives(self, estimate: Estimate, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the images and their derivatives `[wanted unknown, image, y, x]`.

        The chain must have only one batch.
        """
        parameters, forward = self.instrument.parameters, self._forward(estimate)
        (batch,) = self._batches
        layout, touched = parameters.layout, parameters.touched(wanted)
        own, formed = layout.of_images(touched).max(axis=0), forward(batch)
        tangents = self.pupil.tangents(forward.pupil, touched[layout.pupil])
        self.transforms += len(self.numbers) * len(self.fidelity.colours) * len(tangents)
        by_inputs = batch.jacobian(formed, tangents, touched[layout.camera], own)
        design = parameters.design[:, np.flatnonzero(wanted)].toarray().astype(batch.real)
        shared = np.flatnonzero(touched[: layout.shared])
        local = layout.of_images(np.arange(layout.size))
        columns = [
            np.tensordot(design[[*shared, *local[number, own]]], by_inputs[:, place], (0, 0))
            for place, number in enumerate(batch.numbers)
        ]
        return formed.signal, np.stack(columns, axis=1)

    def linearise(
        self, estimate: Estimate, wanted: np.ndarray, *, quadrants: bool = False
    ) -> Cells:
        """Return the normal equations of the `wanted` unknowns, for each stamp or quadrant."""
        parameters, forward = self.instrument.parameters, self._forward(estimate)
        layout, touched = parameters.layout, parameters.touched(wanted)
        camera, own = touched[layout.camera], layout.of_images(touched).max(axis=0)
        tangents = self.pupil.tangents(forward.pupil, touched[layout.pupil])
        self.transforms += len(self.numbers) * len(self.fidelity.colours) * len(tangents)

        def work(place: int) -> tuple[np.ndarray, np.ndarray]:
            batch, stage = self._batches[place], self._misfits[place]
            assert isinstance(stage, MisfitStage)
            formed = forward(batch)
            model = formed.signal + self._corrections[place] + formed.background
            jacobian = batch.jacobian(formed, tangents, camera, own)
            return cell_products(
                jacobian, stage.curvature(model), stage.forward(model)[1], quadrants
            )

        cost = self._cost * (1 + len(tangents))
        parts = self.sharing.collect(self.sharing.map(work, range(len(self._batches)), cost))
        hessians, gradients = (np.concatenate(each) for each in zip(*parts, strict=True))
        shared = np.flatnonzero(touched[: layout.shared])
        local = layout.of_images(np.arange(layout.size))[self._order][:, own]
        design = parameters.design[:, np.flatnonzero(wanted)]
        return Cells(np.array(self._order), hessians, gradients, design, shared, local)


class _Pass(NamedTuple):
    """The stages' inputs at one estimate. Calling it forms a batch's images."""

    pupil: PupilState
    camera: CameraInputs
    images: np.ndarray

    def __call__(self, batch: Batch) -> Formed:
        return batch.forward(self.pupil, self.camera, self.images[batch.numbers])


def _work(pupil: tuple[int, int], windows: tuple[Window, Window]) -> float:
    """Estimate the multiply-adds for one image: the cheaper transform, and the pupil's phasors."""
    (rows, columns), (y, x) = pupil, (each.samples for each in windows)
    return (
        min(rows * x * (columns + y), FFT_WORK * max(rows, y) * max(columns, x))
        + PHASOR_WORK * rows * columns
    )
