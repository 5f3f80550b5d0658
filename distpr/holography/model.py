"""A holography problem loaded onto the ranks."""

from typing import Any

import numpy as np

from distpr.detector.calibration import calibrate
from distpr.detector.measurements import load_measurements
from distpr.fitting.fit import ImageFit
from distpr.fitting.starts import random_phases
from distpr.holography.keys import HolographyKeys
from distpr.holography.registration import register
from distpr.holography.spectrum import Spectrum
from distpr.optics.units import format_length
from distpr.optics.unwrap import unwrap
from distpr.parallel.space import SlabSpace
from distpr.schema.problem import Findings
from distpr.schema.settings import Settings
from distpr.schema.stacks import Stack
from distpr.transform.pipeline import Pipeline
from distpr.transform.planner import Planner

RIPPLE_CYCLES = 8
"""A random start has ripples of up to about this many cycles across the grid."""


class HolographyModel(ImageFit):
    """The unknown is the spectrum at distance 0, and a plane's phasor is its transfer function.

    So the planes share the forward transform, and their spectra are summed before the inverse:
    neither is made until the result is.
    """

    pipeline: Pipeline
    fills_the_frame = True
    overdetermined = False

    def __init__(
        self, keys: HolographyKeys, spectrum: Spectrum, planner: Planner, settings: Settings
    ) -> None:
        self.keys, self.spectrum, used = keys, spectrum, keys.used_planes
        pipeline = Pipeline(*spectrum.axes, planner, keys.binning)
        self.space = SlabSpace(pipeline.rows, pipeline.x.inputs, planner.precision)
        band = 8**0.5 * spectrum.medium.cutoff * keys.binning
        calibration = calibrate(
            keys,
            keys.images.frame,
            planner.comm,
            find_background=False,
            find_saturation=True,
            band=band,
        )
        self.measurements = load_measurements(calibration.detector, pipeline, _brightness(keys))
        shifts = np.zeros((len(keys.images), 2)) if keys.shift is None else np.array(keys.shift)
        self.places = np.column_stack([keys.distances, shifts * keys.binning])[used]
        phasors = [spectrum.phasor(pipeline, place) for place in self.places]
        super().__init__(pipeline, phasors, calibration.noise, settings)

        self.estimates: dict[str, Any] = calibration.estimates
        self.notes = [*calibration.notes, *self.measurements.notes]
        grid = min(round(axis.period) for axis in spectrum.axes)
        if warning := spectrum.medium.aliasing(abs(self.places[:, 0]).max(), grid):
            self.notes.append(warning)
        if {"shift", "distance"} & set(settings.fit or ()):
            self._register(settings)

    def _register(self, settings: Settings) -> None:
        nominal = self.places
        self.places = register(self, self.spectrum, nominal, self.first_guess("flat", 0), settings)
        changes = self.places - nominal
        self.notes.append(
            f"Moved the planes by up to {np.hypot(*changes.T[1:]).max() / self.keys.binning:.3g} "
            f"pixels, and {format_length(abs(changes[:, 0]).max(), 3)} along the axis."
        )

    def first_guess(
        self, start: str | Stack, seed: int, approach: list[float] | None = None
    ) -> np.ndarray:
        """A plane wave, or a rippled one, given the amplitude of the plane nearest distance 0."""
        if isinstance(start, Stack):
            return self.read_field(start)
        x = self.spectrum.plane_wave(self.pipeline, 1.0, self.space.new())
        if start == "random":
            periods = np.array([axis.period for axis in self.spectrum.axes])
            for rows, place in self.space.rows.pieces(self.space.width):
                y, z = self.spectrum.frequencies(rows)
                cycles = np.hypot(y * periods[0], z * periods[1]) / RIPPLE_CYCLES
                ripple = np.exp(1j * random_phases(seed, rows, self.space.width) - cycles**2)
                x[place] += ripple * self.spectrum.medium.passes(y, z) * periods.prod() ** 0.5 / 30
        self.project(x, int(np.argmin(abs(self.places[:, 0]))))
        return x

    def read_field(self, stack: Stack) -> np.ndarray:
        """A real array is taken for the phase."""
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

    def describe(self, x: np.ndarray) -> Findings:
        """The global phase is chosen to make the wave's mean real."""
        tables, numbers = self.compare(x)
        rows, field = self.pipeline.image_rows, self.spectrum.field(self.pipeline, x)
        mean = complex(*rows.total(np.array([field.real.sum(axis=1), field.imag.sum(axis=1)])))
        field *= self.measurements.unit * np.exp(-1j * np.angle(mean))
        phase = unwrap(np.angle(field), np.ones(field.shape, bool), rows)
        level = rows.total(phase.sum(axis=1, dtype=float)) / np.prod(self.spectrum.shape)
        phase -= 2 * np.pi * np.round(level / (2 * np.pi))
        wavelength = self.keys.wavelength
        maps = {"field": field, "phase": phase, "opd": phase * (wavelength / (2 * np.pi))}
        tables |= {
            "planes/distance": self.places[:, 0],
            "planes/shift": self.places[:, 1:] / self.keys.binning,
            "planes/flux": (self.measurements.units / self.measurements.unit) ** 2,
        }
        numbers |= {"wavelength": wavelength, "sample": self.spectrum.medium.sample}
        return Findings(self.spectrum.shape, rows.mine, maps, tables, numbers)


def _brightness(keys: HolographyKeys) -> str | list[float]:
    if isinstance(keys.brightness, list):
        return [keys.brightness[plane] for plane in keys.used_planes]
    return [1.0] * len(keys.used_planes) if keys.brightness == "equal" else keys.brightness
