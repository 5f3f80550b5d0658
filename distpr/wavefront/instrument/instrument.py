"""The images that a vector of unknowns predicts, and their Jacobian."""

from dataclasses import dataclass

import numpy as np

from distpr.parallel.slabs import Slabs
from distpr.parallel.space import TailedSpace
from distpr.wavefront.instrument.bases import Basis
from distpr.wavefront.instrument.frames import Frame
from distpr.wavefront.instrument.imaging import Colour, Imaging, Wave
from distpr.wavefront.instrument.parameters import (
    BACKGROUND,
    DEFOCUS_SCALE,
    FLUX,
    PIXEL_SCALE,
    SHIFT_Y,
    Parameters,
)


@dataclass(frozen=True)
class Setting:
    """What a vector stands for."""

    amplitude: np.ndarray
    phase: np.ndarray
    at: Parameters


@dataclass(frozen=True)
class Exposure:
    """One plane: its waves, their light, and the pixels without and with the background."""

    waves: list[Wave]
    light: np.ndarray
    signal: np.ndarray
    model: np.ndarray


@dataclass
class Instrument:
    """A vector's tail counts the `directions` by which the parameters differ from the `origin`.

    Its body holds, where they are free, each pixel's change of amplitude as the real part, and
    its phase times its nominal amplitude as the imaginary part. All are scaled so that a unit step
    changes the misfit about as much.
    """

    imaging: Imaging
    basis: Basis
    shades: Basis
    frames: list[Frame]
    lines: Slabs
    nominal: np.ndarray
    free_phase: bool
    free_amplitude: bool
    origin: Parameters
    directions: np.ndarray

    def __post_init__(self) -> None:
        self.inside = self.nominal > 0
        self.per_amplitude = self.inside / np.where(self.inside, self.nominal, 1)
        self.is_fitted = self.origin.holding(np.count_nonzero(self.directions, axis=1) > 0)
        self.directions = self.directions / self._lengths()

    def _lengths(self) -> np.ndarray:
        """The modes are orthonormal already. The rest is measured at the origin."""
        setting = Setting(self.nominal, np.zeros(self.nominal.shape), self.origin)
        matrix = self.normal_matrix(setting, with_modes=False)
        squares = np.einsum("ik,ij,jk->k", self.directions, matrix, self.directions)
        return np.sqrt(np.where(squares > 0, 2 * squares, 1))

    def setting(self, space: TailedSpace, x: np.ndarray) -> Setting:
        at = self.origin.holding(self.origin.values + self.directions @ space.tail(x))
        body, phase = space.body(x), self.basis.sum(at.modes)
        if self.free_phase:
            phase += body.imag * self.per_amplitude
        amplitude = self.nominal + body.real * self.inside if self.free_amplitude else self.nominal
        if at.shades.size:
            amplitude = amplitude * (1 + self.shades.sum(at.shades)).astype(amplitude.dtype)
        return Setting(amplitude, phase, at)

    def gather(
        self, by_amplitude: np.ndarray, by_phase: np.ndarray, by_rows: np.ndarray, body: np.ndarray
    ) -> None:
        """The adjoint of `setting`: fill in each row's share of the modes' slopes, and the body."""
        places = self.origin.places
        by_rows[places.modes] = self.basis.row_products(by_phase)
        if places.shades.size:
            by_rows[places.shades] = self.shades.row_products(by_amplitude * self.nominal)
        body.real = by_amplitude * self.inside if self.free_amplitude else 0
        body.imag = by_phase * self.per_amplitude if self.free_phase else 0

    def vector(self, space: TailedSpace, wanted: Setting, *, rough: bool) -> np.ndarray:
        """The nearest that the unknowns allow. Unless `rough`, any modes alone fit the phase."""
        at, x = wanted.at.copy(), space.combine(space.new())
        at.modes[:] = self.basis.nearest(wanted.phase)
        at.shades[:] = self.shades.nearest(wanted.amplitude * self.per_amplitude)
        space.set_tail(x, np.linalg.lstsq(self.directions, at.values - self.origin.values)[0])
        is_whole = rough or not self.basis.names
        if self.free_phase and is_whole:
            space.body(x).imag = (wanted.phase - self.basis.sum(at.modes)) * self.nominal
        if self.free_amplitude and is_whole:
            space.body(x).real = (wanted.amplitude - self.nominal) * self.inside
        return x

    def expose(self, setting: Setting, plane: int, colours: list[Colour] | None = None) -> Exposure:
        at = setting.at
        waves = self.imaging.waves(setting.amplitude, setting.phase, at, plane, colours)
        light = self.imaging.light(waves)
        signal = np.exp(at.planes[plane, FLUX]) * self.imaging.camera.record(light, at.response)
        return Exposure(waves, light, signal, signal + at.planes[plane, BACKGROUND])

    def response_changes(self, seen: Exposure, at: Parameters) -> dict[int, np.ndarray]:
        """The pixels' derivatives, at unit flux, by the fitted parts of the camera's response."""
        return {
            at.places.shared[PIXEL_SCALE + by]: self.imaging.camera.record(
                seen.light, at.response, by
            )
            for by in np.flatnonzero(self.is_fitted.shared[PIXEL_SCALE:]).tolist()
        }

    def phase_maps(self, plane: int) -> dict[int, np.ndarray]:
        """The phases that the fitted parameters of a plane add, by their places."""
        places = self.origin.places
        maps = dict(zip(places.planes[plane, SHIFT_Y:], self.imaging.moves, strict=True))
        maps[places.shared[DEFOCUS_SCALE]] = self.imaging.scaled[plane]
        return {place: each for place, each in maps.items() if self.is_fitted.values[place]}

    def normal_matrix(
        self, setting: Setting, *, with_modes: bool = True, fisher: bool = False
    ) -> np.ndarray:
        """By the parameters: Gauss and Newton's Hessian of the misfit, or Fisher's information.

        One colour stands for the band in the first, and two in the second.
        """
        at, imaging, places = setting.at, self.imaging, setting.at.places
        colours = imaging.representatives(2 if fisher else 1)
        matrix = np.zeros((at.values.size,) * 2)
        for plane, frame in enumerate(self.frames):
            seen, flux = self.expose(setting, plane, colours), np.exp(at.planes[plane, FLUX])
            phases = dict(enumerate(self.basis.maps if with_modes else ())) | self.phase_maps(plane)
            others = self.response_changes(seen, at)
            for place, shade in zip(
                places.shades, self.shades.maps if with_modes else (), strict=False
            ):
                change = imaging.shading(seen.waves, shade * self.nominal)
                others[place] = imaging.camera.record(change, at.response)
            others[places.planes[plane, FLUX]] = seen.signal / flux
            others[places.planes[plane, BACKGROUND]] = np.full(seen.signal.shape, 1 / flux)
            jacobian = np.empty((len(phases) + len(others), *seen.signal.shape))
            for row, phase in zip(jacobian, phases.values(), strict=False):
                row[:] = imaging.camera.record(imaging.change(seen.waves, phase), at.response)
            jacobian[len(phases) :] = list(others.values())
            level = np.maximum(seen.model + frame.offset, frame.offset / 2)
            if fisher:
                jacobian *= flux * frame.used / np.sqrt(frame.quantum * level)
            else:
                level = (level + frame.lifted.amplitudes**2) / 2  # Safe while the model is dark.
                jacobian *= flux * np.sqrt(frame.lifted.weights / (4 * len(self.frames) * level))
            where = [*phases, *others]
            matrix[np.ix_(where, where)] += self.lines.gram(jacobian)
        return matrix
