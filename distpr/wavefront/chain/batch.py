"""The chain of stages for a few stamps of one shape: forward, backward, and its derivatives."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distpr.parallel.communicator import Communicator
from distpr.parallel.slabs import as_slice
from distpr.wavefront.chain.blocks import OF_EXPOSURE, OF_FIELDS
from distpr.wavefront.chain.stages.camera import (
    Camera,
    CameraInputs,
    PointSamples,
    Response,
    Window,
)
from distpr.wavefront.chain.stages.exposure import Exposed, ExposureStage
from distpr.wavefront.chain.stages.fields import Diversity, FieldStage
from distpr.wavefront.chain.stages.light import LightStage
from distpr.wavefront.chain.stages.pupil import PupilState
from distpr.wavefront.chain.stages.transform import Transform

CHUNK_SAMPLES = 1 << 17
"""How many samples of the fields' derivatives are transformed at once, so as to stay in cache."""


class Channel(NamedTuple):
    """One colour: its weight, the reference wavelength over its own, and its transform.

    The `weight` also makes the light of a clear pupil sum to 1 over the pixels.
    """

    weight: float
    rate: float
    transform: Transform


class Wave(NamedTuple):
    """One colour's phasors on the pupil, and its fields in the image."""

    channel: Channel
    phasors: np.ndarray
    far: np.ndarray


class Formed(NamedTuple):
    """The results of a pass forward, which the adjoint and the derivatives use again."""

    pupil: PupilState
    field_inputs: np.ndarray
    waves: list[Wave]
    response: Response | PointSamples
    spectrum: np.ndarray
    exposed: Exposed

    @property
    def signal(self) -> np.ndarray:
        """The source's part of the model, `[image, y, x]`."""
        return self.exposed.signal

    @property
    def background(self) -> np.ndarray:
        """The rest of the model, `[image, y, x]`."""
        return self.exposed.background


class Gradient(NamedTuple):
    """The gradient by the pupil's maps `[y, x]`, the camera's inputs, and `[image, input]`."""

    amplitude: np.ndarray
    phase: np.ndarray
    camera: np.ndarray
    images: np.ndarray


@dataclass(frozen=True)
class Batch:
    """Stamps of one shape, with the stages that model them together.

    Attributes:
        numbers: of the stamps.
        known: the known phase of each.
        channels: this rank's colours.
        team: the ranks that work on it together, each on its colours or its rows. They add up their
            light, and each does all that follows from there.
    """

    numbers: list[int]
    known: Diversity
    fields: FieldStage
    channels: Sequence[Channel]
    light: LightStage
    windows: tuple[Window, Window]
    camera: Camera | PointSamples
    exposure: ExposureStage
    team: Communicator
    real: np.dtype

    def forward(self, pupil: PupilState, camera: CameraInputs, inputs: np.ndarray) -> Formed:
        """Form the images from the pupil, the camera's inputs, and `inputs` `[image, input]`."""
        field_inputs, exposure_inputs = inputs[:, OF_FIELDS], inputs[:, OF_EXPOSURE]
        # A tilt moves the window's first sample to the transform's first output.
        field_inputs = field_inputs - [*(each.first for each in self.windows), 0, 0]
        phases, waves = self.fields.phases(pupil, self.known, field_inputs), []
        light = self._darkness(len(inputs))
        for channel in self.channels:
            phasors = self.fields.phasors(phases, channel.rate)
            far = channel.transform.forward(self.fields.forward(phasors, pupil.amplitude))
            waves.append(Wave(channel, phasors, np.ascontiguousarray(far)))
            self.light.forward(waves[-1].far, channel.weight, light)
        response = self.camera.at(camera)
        spectrum = response.spectrum(self._whole(light))
        exposed = self.exposure.forward(response.forward(spectrum), exposure_inputs)
        return Formed(pupil, field_inputs, waves, response, spectrum, exposed)

    def adjoint(
        self, formed: Formed, by_model: np.ndarray, camera: np.ndarray, own: np.ndarray
    ) -> Gradient:
        """Return this rank's share of the gradient, from that by the model `[image, y, x]`.

        `camera` and `own` mask the wanted inputs of the camera and of each image.
        """
        by_pixels, by_exposure = self.exposure.adjoint(formed.exposed, by_model, own[OF_EXPOSURE])
        by_light, by_camera = formed.response.adjoint(formed.spectrum, by_pixels, camera)
        shape = formed.pupil.amplitude.shape
        by_amplitude, by_phases = np.zeros(shape), np.zeros((len(by_model), *shape), self.real)
        for channel, phasors, far in formed.waves:
            own = by_light[..., as_slice(channel.transform.columns.mine)]
            by_fields = channel.transform.adjoint(self.light.adjoint(far, channel.weight, own))
            pull = self.fields.adjoint(phasors, by_fields)
            by_amplitude += pull.real.sum(axis=0)
            by_phases += pull.imag * (channel.rate * formed.pupil.amplitude).astype(self.real)
        by_field = self.fields.phases_adjoint(self.known, formed.field_inputs, by_phases)
        # The whole team computes the camera's and the exposure's parts, so only one counts.
        share = float(self.team.is_root)
        by_images = np.hstack([by_field, share * by_exposure])
        return Gradient(
            by_amplitude, by_phases.sum(axis=0, dtype=float), share * by_camera, by_images
        )

    def jacobian(
        self, formed: Formed, tangents: np.ndarray, camera: np.ndarray, own: np.ndarray
    ) -> np.ndarray:
        """Return the model's derivatives `[input, image, y, x]`.

        Args:
            tangents: from `PupilStage.tangents`. Their derivatives come first.
            camera, own: masks of the camera's inputs and of each image's, which follow.
        """
        field_mask, exposure_mask = own[OF_FIELDS], own[OF_EXPOSURE]
        size = len(tangents) + camera.sum() + own.sum()
        columns = np.empty((size, *formed.signal.shape), self.real)
        step = max(1, CHUNK_SAMPLES // max(1, *(wave.phasors.size for wave in formed.waves), 1))
        for start in range(0, len(tangents), step):
            part = tangents[start : start + step]
            columns[start : start + len(part)] = self._changes(formed, part[:, None])
        rest = [
            self.exposure.carry(formed.exposed, formed.response.tangent(formed.spectrum, k))
            for k in np.flatnonzero(camera).tolist()
        ]
        for which in np.flatnonzero(field_mask).tolist():
            phases = self.fields.phase_tangent(self.known, formed.field_inputs, which)
            rest.append(self._changes(formed, 1j * (phases * formed.pupil.amplitude)[None])[0])
        rest += [
            self.exposure.tangent(formed.exposed, k) for k in np.flatnonzero(exposure_mask).tolist()
        ]
        for row, column in zip(columns[len(tangents) :], rest, strict=True):
            row[:] = column
        return columns

    def _changes(self, formed: Formed, tangents: np.ndarray) -> np.ndarray:
        """Return the model's changes, for tangents `[input, image or 1, y, x]`."""
        light = self._darkness(len(tangents), len(formed.signal))
        for channel, phasors, far in formed.waves:
            changes = tangents.astype(phasors.dtype)
            changes.imag *= channel.rate
            moved = channel.transform.forward(changes[:, :, None] * phasors)
            self.light.tangent(far, moved, channel.weight, light)
        return self.exposure.carry(formed.exposed, formed.response.record(self._whole(light)))

    def _columns(self) -> range:
        """Return the columns of the light that this rank computes."""
        whole = range(self.windows[1].samples)
        return self.channels[0].transform.columns.mine if self.channels else whole

    def _darkness(self, *leading: int) -> np.ndarray:
        """Return zeros `[*leading, y, x]` for this rank's columns of the light."""
        return np.zeros((*leading, self.windows[0].samples, len(self._columns())), self.real)

    def _whole(self, light: np.ndarray) -> np.ndarray:
        """Sum the team's colours or columns into the whole light, on each of its ranks."""
        if self.team.size == 1:
            return light
        whole = np.zeros((*light.shape[:-1], self.windows[1].samples), self.real)
        whole[..., as_slice(self._columns())] = light
        return self.team.sum(whole)
