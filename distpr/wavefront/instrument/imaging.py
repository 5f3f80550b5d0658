"""The light of a pupil in each image: a sum over the band, with its derivatives."""

import math
from dataclasses import dataclass, replace

import numpy as np

from distpr.optics.defocus import defocus_phase
from distpr.optics.phasors import unit_phasors
from distpr.optics.units import Defocus
from distpr.parallel.slabs import Slabs
from distpr.transform.lines import Axis
from distpr.transform.pipeline import Pipeline
from distpr.transform.planner import Planner
from distpr.wavefront.instrument.camera import REACH, Camera, Sampling
from distpr.wavefront.instrument.parameters import DEFOCUS_SCALE, SHIFT_Y, Parameters
from distpr.wavefront.pupil import Pupil

SCALE_RANGE = 0.2
"""How far a fitted pixel scale may stray before the light's samples run out."""


@dataclass(frozen=True)
class Colour:
    """`rate` turns a phase at the reference wavelength into one at this."""

    weight: float
    rate: float
    pipeline: Pipeline
    phasor: np.ndarray


@dataclass(frozen=True)
class Wave:
    """One colour in one image: the pupil's unit phasors, its field, and their transform."""

    colour: Colour
    unit: np.ndarray
    field: np.ndarray
    far: np.ndarray


def lay_out_samples(pupil: Pupil, fitted: set[str]) -> tuple[Sampling, Sampling]:
    """Enough for the shortest wavelength's finest fringes, with a margin for the camera."""
    keys, shape = pupil.keys, pupil.image_shape
    if not has_response(pupil, fitted):
        return Sampling(shape[0], shape[0], 1, 0), Sampling(shape[1], shape[1], 1, 0)
    finest = 2 * pupil.radius * keys.binning / min(pupil.periods) * max(keys.rates)
    density = math.ceil(finest / (0.4 if "pixel" in fitted else 0.5) - 0.02)
    width = 4 * (keys.blur_pixels + ("blur" in fitted)) + 0.5 * (density > 1)
    reach = min(60, REACH + math.ceil(density * width))

    def along(pixels: int, period: float) -> Sampling:
        span = math.ceil(pixels * density * (1 + SCALE_RANGE * ("pixel" in fitted))) + 2 * reach
        whole = period / keys.binning * density
        repeats = keys.band is None and whole == round(whole)
        return Sampling(pixels, min(span, round(whole)) if repeats else span, density, reach)

    return along(shape[0], pupil.periods[0]), along(shape[1], pupil.periods[1])


def has_response(pupil: Pupil, fitted: set[str]) -> bool:
    keys = pupil.keys
    return bool(keys.fill or keys.blur or fitted & {"pixel", "blur", "fill"})


class Imaging:
    """All arrays on the pupil are this rank's rows of its window."""

    def __init__(self, pupil: Pupil, fitted: set[str], lines: Slabs, planner: Planner) -> None:
        keys, samplings = pupil.keys, lay_out_samples(pupil, fitted)
        periods = [each / keys.binning for each in pupil.periods]
        self.colours = []
        for weight, rate in zip(keys.weights_of_band, keys.rates, strict=True):
            y, x = (
                Axis(len(window), each.samples, period * each.density / rate)
                for window, each, period in zip(
                    (pupil.rows, pupil.columns), samplings, periods, strict=True
                )
            )
            pipeline = Pipeline(y, x, planner)
            self.colours.append(
                Colour(weight, rate, pipeline, pipeline.phasor(lambda _: np.ones(1)))
            )
        self.rows, self._precision = pipeline.rows, planner.precision
        axes = samplings if has_response(pupil, fitted) else None
        self.camera = Camera(axes, pipeline.columns, lines)
        self._unit_phasors = unit_phasors.load(planner.comm, planner.precision)
        with planner.comm.together():
            self._load_phases(pupil, periods)

    def _load_phases(self, pupil: Pupil, periods: list[float]) -> None:
        """`moves` are the phases of a shift by a pixel along y and x, and of a wave's defocus."""
        keys, rows = pupil.keys, self.rows.mine
        y, x = np.broadcast_arrays(*pupil.coordinates(rows))
        defocus = 2 * np.pi * (y * y + x * x)
        if keys.is_physical and keys.wavelength:
            optics = Defocus(1.0, False), keys.wavelength, keys.aperture_sine, keys.refractive_index
            exact, rim = (
                defocus_phase(optics[0], r, *optics[1:]) for r in (np.hypot(y, x), np.ones(1))
            )
            defocus = 2 * np.pi * exact / rim
        tilts = (2 * np.pi * pupil.radius * a / b for a, b in zip((y, x), periods, strict=True))
        self.moves = np.array([*tilts, defocus])
        self.scaled = [np.nan_to_num(pupil.diversity(m, rows)) for m in keys.used_planes]
        self.fixed: list[np.ndarray | float] = [0.0] * len(self.scaled)
        if keys.defocus is not None and keys.diversity is not None:
            self.fixed = [
                np.nan_to_num(pupil.read(keys.diversity, m, rows)) for m in keys.used_planes
            ]
            self.scaled = [a - b for a, b in zip(self.scaled, self.fixed, strict=True)]

    @property
    def transforms(self) -> int:
        return sum(colour.pipeline.transforms for colour in self.colours)

    def unit_phasors(self, phase: np.ndarray, rate: float) -> np.ndarray:
        self._unit_phasors(phase, rate, unit := np.empty(phase.shape, self._precision.complex))
        return unit

    def representatives(self, count: int) -> list[Colour]:
        """One colour at the band's mean, or two that also have about its spread."""
        if len(self.colours) <= count:
            return self.colours
        weights, rates = np.transpose([(each.weight, each.rate) for each in self.colours])
        mean = weights @ rates
        wanted = mean + np.sqrt(weights @ (rates - mean) ** 2) * np.array([[0], [-1, 1]][count - 1])
        return [
            replace(self.colours[abs(rates - each).argmin()], weight=1 / count) for each in wanted
        ]

    def waves(
        self,
        amplitude: np.ndarray,
        phase: np.ndarray,
        at: Parameters,
        plane: int,
        colours: list[Colour] | None,
    ) -> list[Wave]:
        total = phase + at.shared[DEFOCUS_SCALE] * self.scaled[plane] + self.fixed[plane]
        for amount, move in zip(at.planes[plane, SHIFT_Y:], self.moves, strict=True):
            if amount:
                total += amount * move
        waves = []
        for colour in colours or self.colours:
            unit = self.unit_phasors(total, colour.rate)
            field = unit * amplitude
            far = colour.pipeline.transformed(field, colour.phasor)
            waves.append(Wave(colour, unit, field, far))
        return waves

    def light(self, waves: list[Wave]) -> np.ndarray:
        total = np.zeros(waves[0].far.shape)
        for wave in waves:
            total += wave.colour.weight * (wave.far.real**2 + wave.far.imag**2)
        return total

    def change(self, waves: list[Wave], phase: np.ndarray) -> np.ndarray:
        """The derivative of the light as the pupil gains this phase."""
        total, phase = np.zeros(waves[0].far.shape), phase.astype(self._precision.real, copy=False)
        for wave in waves:
            far = wave.colour.pipeline.transformed(wave.field * phase, wave.colour.phasor)
            cross = far.real * wave.far.imag - far.imag * wave.far.real
            total += 2 * wave.colour.weight * wave.colour.rate * cross
        return total

    def shading(self, waves: list[Wave], amplitude: np.ndarray) -> np.ndarray:
        """The same as it gains this amplitude."""
        total, amplitude = np.zeros(waves[0].far.shape), amplitude.astype(self._precision.real)
        for wave in waves:
            far = wave.colour.pipeline.transformed(wave.unit * amplitude, wave.colour.phasor)
            total += 2 * wave.colour.weight * (far * wave.far.conj()).real
        return total

    def pull_back(self, waves: list[Wave], slope: np.ndarray) -> np.ndarray:
        """From a gradient by the light, those on the pupil, as a real and an imaginary part.

        They are by the amplitude, and by the phase over the amplitude. The waves are used up.
        """
        total = np.zeros(waves[0].field.shape, self._precision.complex)
        for wave in waves:
            back, far = np.zeros_like(total), wave.far
            far *= 2 * wave.colour.weight * slope
            wave.colour.pipeline.add_adjoint(far, back, wave.colour.phasor)
            back *= wave.unit.conj()
            back.imag *= wave.colour.rate
            total += back
        return total
