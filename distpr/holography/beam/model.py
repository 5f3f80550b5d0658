"""A beam's frames loaded onto the ranks."""

from dataclasses import replace
from typing import Any

import numpy as np

from distpr.detector.calibration import Calibration
from distpr.detector.detector import Detector
from distpr.fitting.fit import FitTask
from distpr.holography.beam.caustic import Caustic, spread_in
from distpr.holography.beam.comparison import Residual
from distpr.holography.beam.course import Course
from distpr.holography.beam.figures import Figures
from distpr.holography.beam.frames import Frames, Freedom
from distpr.holography.beam.modes import Modes
from distpr.holography.beam.search import Found, Search, beam_task
from distpr.holography.beam.survey import Spots, find_spots
from distpr.holography.beam.verdict import judge_beam
from distpr.holography.geometry import Setup
from distpr.holography.keys import HolographyKeys
from distpr.holography.planes import Planes
from distpr.holography.preparation import calibrate_holograms
from distpr.optics.unwrap import unwrap
from distpr.schema.problem import Findings
from distpr.schema.settings import Settings
from distpr.schema.stacks import Stack
from distpr.transform.planner import Planner

LIT = 0.01
"""The share of the peak intensity under which the phase is not reported."""
RIPPLE = 0.3
"""The norm of what a random start adds to the wave that was found, as a share of that wave's."""


def load_beam(keys: HolographyKeys, planner: Planner, settings: Settings) -> "BeamModel | None":
    """Return the model of a beam, or None if the frames are plain holograms. Collective."""
    detector = Detector(keys, keys.images.frame, keys.background or 0.0)
    if (spots := find_spots(detector, planner.comm)) is None:
        return None
    calibration = calibrate_holograms(keys, None, planner.comm)
    search, rough = _set_out(keys, calibration, spots, planner, settings)
    found = search.run(rough)
    return found and BeamModel(keys, calibration, search, found)


def _set_out(
    keys: HolographyKeys,
    calibration: Calibration,
    spots: Spots,
    planner: Planner,
    settings: Settings,
) -> tuple[Search, Frames]:
    """Return the search, and the frames' numbers as stated or else as the spots have them."""
    fitted = {"shift", "tilt"} & set(settings.fit or ())
    distances = keys.distances[keys.used_planes]
    # Weights that came from the counts themselves would favour the pixels that read low.
    unweighted = calibration.detector.keys.model_copy(update={"gain": None, "read_noise": None})
    detector = replace(calibration.detector, keys=unweighted)
    setup = Setup.of(keys, replace(calibration, detector=detector, noise=None), distances)
    free = Freedom(
        shifts=keys.shift is None or bool(fitted),
        brightness=keys.brightness == "auto",
        ground=keys.background is None,
        only_a_line=fitted == {"tilt"},
    )
    spread, shifts = spread_in(setup.spectrum.medium), setup.places[:, 1:]
    course = Course.through(distances, spots.centre - shifts)
    if free.shifts:
        centres = course.at(distances) + shifts if free.only_a_line else spots.centre
        course = Course.among_wander(distances, centres, spread, may_tilt=not fitted)
        shifts = centres - course.at(distances)
    height, width = keys.images.frame
    frames = Frames(
        shifts=shifts,
        brightness=spots.power if free.brightness else np.array(setup.brightness),
        row_ground=np.zeros((len(distances), height)),
        column_ground=np.outer(spots.ground * free.ground, np.ones(width)),
    )
    caustics = [Caustic.possible(distances, each, spread) for each in spots.radius.T]
    return Search(setup, free, course, caustics, planner, settings), frames


class BeamModel(Planes):
    """The frames of a beam, each in its place and freed of its background."""

    automatic_recipe = "lbfgs"

    def __init__(
        self, keys: HolographyKeys, calibration: Calibration, search: Search, found: Found
    ) -> None:
        self.keys, self.search, self.found = keys, search, found
        super().__init__(found.frames.applied_to(search.setup), search.planner, search.settings)
        self.estimates: dict[str, Any] = calibration.estimates
        self.notes = [*calibration.notes, *self.measurements.notes, *self._notes()]

    def _notes(self) -> list[str]:
        """Return sentences on what was taken off the frames, and on how the wave was fitted."""
        free, (_, count, frames) = self.search.free, self.found
        how = f"in {count} x {count} Hermite-Gauss modes" if count else "as a free wave"
        notes = [f"The frames show a beam on a dark ground. Fitted it {how}."]
        if free.ground:
            notes.append(
                f"Took off each frame's background, from {frames.ground.min():.4g} to "
                f"{frames.ground.max():.4g}, and any smear along its rows and columns."
            )
        if free.shifts:
            kept, removed = np.hypot(*self.search.course.slope), np.hypot(*self._drift)
            tilt = f"With that went a tilt of {self._milliradians(removed)}."
            if kept:
                tilt = f"The wave keeps the tilt of {self._milliradians(kept)} that they share."
            notes.append(
                f"Moved the frames by up to {np.hypot(*frames.shifts.T).max():.2f} pixels, for "
                f"the beam's wander. {tilt} To keep them in place, state optics.shift."
            )
        return notes

    @property
    def _drift(self) -> np.ndarray:
        """The slope `[y, x]` of the line through the frames' shifts, in pixels for each metre."""
        return Course.through(self.places[:, 0], self.places[:, 1:]).slope

    def _milliradians(self, slope: float) -> str:
        return f"{1e3 * np.arctan(slope * self.spectrum.medium.sample):.3g} mrad"

    @property
    def _modes(self) -> Modes | None:
        return self.search.modes(self, self.found.count_of_modes)

    def task(self, settings: Settings) -> FitTask:
        """Return the fit within the modes that were chosen, if any were."""
        return beam_task(self, settings, self._modes)

    def first_guess(
        self, start: str | Stack, seed: int, approach: list[float] | None = None
    ) -> np.ndarray:
        """Return the wave that the search found. A random start adds some of the first modes."""
        if isinstance(start, Stack):
            return self.read_field(start)
        x = self.space.combine(self.space.new(), (1, self.found.x))
        if start == "random" and (modes := self.search.modes(self, 3)) is not None:
            norm = RIPPLE * np.sqrt(self.space.inner((x, x))[0])
            x += modes.combine(norm * modes.random(np.random.default_rng(seed)), np.empty_like(x))
        return x

    def describe(self, x: np.ndarray) -> Findings:
        keys, medium = self.keys, self.spectrum.medium
        tables, numbers = self.compare(x)
        figures = Figures.of(self, x, self.search.course, self.search.caustics)
        tables |= figures.tables | {
            "planes/distance": self.places[:, 0],
            "planes/shift": self.places[:, 1:],
            "planes/flux": self.fluxes,
        }
        if self.search.free.ground:
            tables["planes/background"] = self.found.frames.ground
        if {"shift", "tilt"} & set(self.search.settings.fit or ()):
            tilt = np.arctan(self._drift * medium.sample)
            tables |= {"fitted/tilt_y": tilt[0, ...], "fitted/tilt_x": tilt[1, ...]}
        return Findings(
            shape=self.spectrum.shape,
            rows=self.pipeline.image_rows.mine,
            maps=self._maps(x),
            tables=tables,
            numbers=numbers | {"wavelength": keys.wavelength, "sample": medium.sample},
            verdict=judge_beam(
                figures, Residual.of(self, x), keys, is_free=self.found.count_of_modes is None
            ),
        )

    def _maps(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """Return this rank's rows of the field, its phase in radians and its path in metres.

        The phase is zero at the brightest sample, and where there is next to no light.
        """
        rows, field = self.pipeline.image_rows, self.spectrum.field(self.pipeline, x)
        own = field.flat[abs(field).argmax()] if field.size else 0j
        peak = max(rows.comm.gather_all(own), key=abs)
        is_lit = abs(field) > LIT**0.5 * abs(peak)
        field *= self.measurements.unit * np.exp(-1j * np.angle(peak))
        phase = unwrap(np.angle(field), is_lit, rows)
        at_peak = (abs(own), phase.flat[abs(field).argmax()] if field.size else 0.0)
        turns = np.round(max(rows.comm.gather_all(at_peak))[1] / (2 * np.pi))
        phase = np.where(is_lit, phase - 2 * np.pi * turns, 0).astype(phase.dtype)
        return {"field": field, "phase": phase, "opd": phase * (self.keys.wavelength / (2 * np.pi))}
