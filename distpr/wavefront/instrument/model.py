"""An instrument loaded onto the ranks, and its first guess."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from distpr.fitting.verdict import EXACT
from distpr.optics.unwrap import unwrap
from distpr.parallel.space import TailedSpace
from distpr.schema.problem import Findings
from distpr.schema.settings import Settings
from distpr.schema.stacks import Stack
from distpr.solvers.descent import formed
from distpr.transform.planner import Planner
from distpr.wavefront.fused import FusedWavefront
from distpr.wavefront.instrument.bases import Basis, phase_modes, shade_modes
from distpr.wavefront.instrument.camera import fill_parameter
from distpr.wavefront.instrument.coherent import CoherentTask
from distpr.wavefront.instrument.findings import describe_instrument
from distpr.wavefront.instrument.frames import load_frames
from distpr.wavefront.instrument.imaging import Imaging
from distpr.wavefront.instrument.instrument import Instrument, Setting
from distpr.wavefront.instrument.parameters import (
    BACKGROUND,
    FILL,
    FLUX,
    SHIFT_X,
    SHIFT_Y,
    Parameters,
    free_directions,
)
from distpr.wavefront.instrument.task import InstrumentTask

RANDOM_PHASE = 0.5
"""The RMS, in radians, of a random start in a modal basis."""


def assemble(plain: FusedWavefront, fitted: set[str], planner: Planner) -> Instrument:
    pupil, nominal, rows = plain.pupil, plain.amplitude, plain.space.rows
    keys, lines = pupil.keys, plain.measurements.lines
    imaging = Imaging(pupil, fitted, lines, planner)
    modes = phase_modes(pupil, nominal > 0, rows, with_tilts="shift" in fitted)
    basis, shades = (Basis.of(each, nominal, rows) for each in (modes, shade_modes(pupil, rows)))
    free_phase, planes = "pixels" in keys.basis, len(keys.used_planes)
    free_amplitude = free_phase and keys.amplitude == "free"

    size = len(basis.names) + len(shades.names) + 5 * planes + 4
    origin = Parameters(np.zeros(size), len(basis.names), planes)
    fill = float(keys.is_physical) if keys.fill is None else keys.fill
    origin.shared[:] = 1, 1, keys.blur_pixels**2, fill_parameter(fill)
    defocus = rows.products(np.array(imaging.scaled), imaging.moves[-1] * basis.light)
    columns = [free_directions(origin, fitted, free_amplitude, defocus / (abs(defocus).max() or 1))]
    for places, each in ((origin.places.modes, basis), (origin.places.shades, shades)):
        columns.append(np.zeros((size, each.orthonormal.shape[1])))
        columns[-1][places] = each.orthonormal
    if "flux" not in fitted and not free_amplitude:  # The overall scale is unknown all the same.
        columns.append(np.isin(range(size), origin.places.planes[:, FLUX])[:, None])
    parts = imaging, basis, shades, load_frames(plain), lines, nominal
    return Instrument(*parts, free_phase, free_amplitude, origin, np.hstack(columns))


class InstrumentModel:
    """It stands on the plain, coherent model, which holds the data and makes a first guess."""

    ambiguities = None

    def __init__(self, plain: FusedWavefront, planner: Planner, settings: Settings) -> None:
        self.plain, self.notes, self.estimates = plain, plain.notes, plain.estimates
        self.field_space, self.read_field, self._settings = plain.space, plain.read_field, settings
        self._fitted = plain.pupil.keys.fitted(settings)
        self.instrument = assemble(plain, self._fitted, planner)
        unknowns = self.instrument.directions.shape[1]
        self.space = TailedSpace(plain.space.rows, plain.space.width, planner.precision, unknowns)

    def task(self, settings: Settings) -> InstrumentTask:
        noise = self.plain.noise
        self.plain.require_noise(settings)
        knows = noise is not None and not (noise.estimated and self.plain.noise_error < EXACT)
        imaging, arguments = self.instrument.imaging, (self.instrument, self.space, settings, knows)
        is_coherent = (
            not self._fitted and imaging.camera.axes is None and not self.plain.pupil.keys.band
        )
        if is_coherent and settings.weights == "fixed" and settings.misfit != "intensity":
            return CoherentTask(*arguments, self.plain.images)
        return InstrumentTask(*arguments)

    @cached_property
    def _judge(self) -> InstrumentTask:
        return self.task(self._settings)

    def prepare_approach(self) -> None:
        self.plain.prepare_approach()

    def transforms(self) -> int:
        return self.plain.transforms() + self.instrument.imaging.transforms

    @contextmanager
    def field_of(self, x: np.ndarray) -> Iterator[np.ndarray]:
        setting, field = self.instrument.setting(self.space, x), self.field_space.new()
        level = setting.at.planes[:, FLUX].mean() / 2
        field[:] = setting.amplitude * np.exp(level + 1j * setting.phase)
        yield field
        self.field_space.release(field)

    def first_guess(
        self, start: str | Stack, seed: int, approach: list[float] | None = None
    ) -> np.ndarray:
        """Of a few candidates, the one that fits best."""
        instrument, (surveyed, tilt) = self.instrument, self._surveyed
        pupils = [self._pupil(start, seed, tilt)]
        is_trusted = isinstance(start, Stack)
        if approach is not None and not isinstance(start, Stack):
            field = self.plain.rough_solution(start, seed, approach)
            is_trusted = self.plain.error(field) < EXACT
            pupils.append(self._polar(field))
        ideal = instrument.origin.copy()
        if "fill" in self._fitted:
            ideal.shared[FILL] = fill_parameter(0)
        candidates = [Setting(*pupil, surveyed) for pupil in pupils]
        candidates += [Setting(*pupils[-1], ideal)] * bool(self._fitted)
        vectors = [instrument.vector(self.space, each, rough=is_trusted) for each in candidates]
        if len(vectors) == 1:
            return vectors[0]
        self._judge.adopt([])
        with formed(self.space) as gradient:
            values = [self._judge.evaluate(each, gradient).value for each in vectors]
        best = vectors.pop(int(np.nanargmin([*values, np.inf])) % len(values))
        self.space.release(*vectors)
        return best

    def _pupil(
        self, start: str | Stack, seed: int, tilt: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        basis, nominal = self.instrument.basis, self.instrument.nominal
        if isinstance(start, Stack):
            return self._polar(self.plain.read_field(start))
        if start == "flat":
            return nominal, tilt
        if not basis.names:
            return self._polar(self.plain.first_guess(start, seed))
        amounts = np.random.default_rng(seed).standard_normal(basis.orthonormal.shape[1:])
        size = RANDOM_PHASE * np.sqrt(self.plain.measurements.energy / amounts.size)
        return nominal, tilt + basis.sum(basis.orthonormal @ amounts * size)

    def _polar(self, field: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        amplitude, wrapped = abs(field), np.angle(field).astype(float)
        self.field_space.release(field)
        return amplitude, unwrap(wrapped, self.instrument.inside, self.field_space.rows)

    @cached_property
    def _surveyed(self) -> tuple[Parameters, np.ndarray]:
        """The fluxes, backgrounds and shifts that the images show at a glance; and the tilt."""
        instrument, noise, fitted = self.instrument, self.plain.noise, self._fitted
        at, lines = instrument.origin.copy(), instrument.lines
        if "background" in fitted and noise is not None:
            at.planes[:, BACKGROUND] = -noise.excess
        sums = [
            ((frame.intensity - level) * frame.used).sum(axis=1)
            for frame, level in zip(instrument.frames, at.planes[:, BACKGROUND], strict=True)
        ]
        flux = lines.total(np.array(sums)) / self.plain.measurements.energy
        at.planes[:, FLUX] = np.log(np.clip(flux, 1e-3, None))
        places = self.plain.star_places
        at.planes[:, [SHIFT_Y, SHIFT_X]] = places
        return at, np.tensordot(places.mean(axis=0), instrument.imaging.moves[:2], 1)

    def describe(self, x: np.ndarray) -> Findings:
        setting = self.instrument.setting(self.space, x)
        return describe_instrument(self.instrument, self.plain, setting)
