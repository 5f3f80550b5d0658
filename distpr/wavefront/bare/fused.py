"""The bare wavefront: one coherent, pixel-wise field, whose stages run fused in one pipeline."""

from functools import partial
from typing import Any

import numpy as np

from distpr.detector.measurements import load_measurements
from distpr.errors import InputError
from distpr.fitting.starts import random_phases
from distpr.fitting.terms import ModulusTerm
from distpr.misfits.measured import Measured
from distpr.optics.phasors import unit_phasors
from distpr.parallel.space import SlabSpace
from distpr.schema.problem import Findings
from distpr.schema.settings import Settings
from distpr.schema.stacks import Stack
from distpr.solvers.loop import run_recipe
from distpr.transform.pipeline import Pipeline
from distpr.transform.planner import Planner
from distpr.wavefront.bare.ladder import Ladder
from distpr.wavefront.bare.levels import PupilFit
from distpr.wavefront.geometry.phase_maps import describe_wavefront
from distpr.wavefront.geometry.pupil import Pupil, require_defined
from distpr.wavefront.geometry.whole_frames import centre_frames


class FusedWavefront(PupilFit):
    """The `Model` whose unknown is the pupil's field `u` on its window.

    Image `m` is `|F(u exp(i theta_m))|^2`, where `theta_m` is that plane's diversity.
    """

    def __init__(self, pupil: Pupil, planner: Planner, settings: Settings) -> None:
        self.pupil, keys, comm = pupil, pupil.keys, planner.comm
        pipeline = Pipeline(*pupil.axes, planner, keys.binning)
        self.space = SlabSpace(pipeline.rows, len(pupil.columns), planner.precision)
        self._settings, frames = settings, centre_frames(pupil, settings, comm)
        calibration = frames.calibration
        self.measurements = load_measurements(calibration.detector, pipeline)
        self.amplitude = self._load_amplitude()
        # Parseval's theorem gives the scale only if all the light, and no other, was measured.
        scale_is_open = keys.is_physical or not self.measurements.complete
        self.fit_scale = scale_is_open if keys.amplitude == "known" else None
        self._planner = planner
        self.ladder: Ladder | None = None
        self._unit_phasors = unit_phasors.load(comm, planner.precision)
        with comm.together():
            phasors = [pipeline.phasor(partial(self._factor, plane)) for plane in keys.used_planes]
        super().__init__(pipeline, phasors, calibration.noise, settings)

        self.estimates: dict[str, Any] = calibration.estimates
        self.notes = [*calibration.notes, *self.measurements.notes, *frames.notes]

    def _load_amplitude(self) -> np.ndarray:
        """Return this rank's rows of the aperture, scaled to the energy of an average image."""
        rows, width = self.space.rows, self.space.width
        amplitude = np.empty((len(rows.mine), width), self.space.precision.real)
        energies = np.empty(len(rows.mine))
        with rows.comm.together():
            for piece, place in rows.pieces(width):
                amplitude[place] = values = self.pupil.amplitude(piece)
                energies[place] = np.square(values).sum(axis=1)
        if (energy := rows.total(energies)) == 0:
            raise InputError("The aperture is empty: pupil.obscuration covers it all. Lower that.")
        amplitude *= np.sqrt(self.measurements.energy / energy)
        return amplitude

    def _inside(self, rows: range) -> np.ndarray:
        start = rows.start - self.space.rows.mine.start
        return self.amplitude[start : start + len(rows)] > 0

    def _free(self, rows: range) -> np.ndarray | bool:
        """Return where, on these rows, the unknown may differ from zero."""
        return self.pupil.keys.outside == "free" or self._inside(rows)

    def _factor(self, plane: int, rows: range) -> np.ndarray:
        """Return a plane's `exp(i diversity)` on these rows, and zero where the unknown is."""
        phase = self.pupil.diversity(plane, rows)
        if not np.isfinite(phase).all():
            require_defined(phase, self._inside(rows), plane)
            phase[~np.isfinite(phase)] = 0
        factor = np.empty(phase.shape, self.space.precision.complex)
        self._unit_phasors(phase, 1.0, factor)
        np.copyto(factor, 0, where=np.logical_not(self._free(rows)))
        return factor

    def prior(self, settings: Settings) -> ModulusTerm | None:
        if self.fit_scale is None and self.pupil.keys.outside == "free":
            dark_outside = Measured.of(np.zeros_like(self.amplitude), self.amplitude == 0)
            return ModulusTerm(self.space, dark_outside, settings.pupil_weight, fit_scale=False)
        return super().prior(settings)

    def prepare_approach(self) -> None:
        if self.ladder is None:
            self.ladder = Ladder(self, self.pupil.open_window, self._planner)

    def transforms(self) -> int:
        return super().transforms() + (self.ladder.transforms() if self.ladder else 0)

    def first_guess(
        self, start: str | Stack, seed: int, approach: list[float] | None = None
    ) -> np.ndarray:
        if isinstance(start, Stack):
            return self.read_field(start)
        if approach is not None and self.ladder is not None:
            return self.ladder.climb(start, seed, self._settings.tolerance or 0.0, approach)
        x = self.space.new()
        for rows, place in self.space.rows.pieces(self.space.width):
            phase = random_phases(seed, rows, self.space.width) if start == "random" else 0.0
            x[place] = self.amplitude[place] * np.exp(1j * phase)
        return x

    def rough_solution(self, start: str, seed: int, errors: list[float]) -> np.ndarray:
        """Return a quickly solved field, as the start of a fit that models more."""
        plain = Settings(precision=self._settings.precision, discrepancy="off").resolved()
        x = self.first_guess(start, seed, errors)
        return run_recipe(self.task(plain), "lbfgs:15", x, errors=errors).x

    def read_field(self, stack: Stack) -> np.ndarray:
        """Read a stored field as a vector. A real array is taken for the phase."""
        stack.require_shape(self.pupil.frame, {1}, "the pupil's field")
        x = self.space.new()
        with self.space.rows.comm.together():
            for rows, place in self.space.rows.pieces(self.space.width):
                values = np.nan_to_num(self.pupil.read(stack, 0, rows), posinf=0, neginf=0)
                if stack.is_complex:
                    x[place] = values / self.measurements.unit * self._free(rows)
                else:
                    x[place] = self.amplitude[place] * np.exp(1j * values)
        return self.at_the_data_scale(x, stack.name)

    def describe(self, x: np.ndarray) -> Findings:
        tables, numbers = self.compare(x)
        unit = self.measurements.unit
        findings = describe_wavefront(x, self.amplitude, unit, self.pupil, self.space.rows)
        findings.tables.update(tables)
        area = self.space.rows.total((self.amplitude > 0).sum(axis=1))
        unknowns = area * (1 if self.pupil.keys.amplitude == "known" else 2)
        findings.numbers.update(numbers, redundancy=float(self.measurements.pixels / unknowns))
        return findings
