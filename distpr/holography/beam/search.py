"""Fitting a beam's wave together with its frames' numbers, in as few modes as the frames allow."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from distpr.clock import off_the_clock, on_the_clock
from distpr.fitting.fit import FitTask, ImageFit
from distpr.holography.beam.caustic import Caustic, spread_in
from distpr.holography.beam.comparison import Residual, refined
from distpr.holography.beam.course import Course
from distpr.holography.beam.frames import Frames, Freedom
from distpr.holography.beam.modes import MOST_MODES, Modes
from distpr.holography.geometry import Setup
from distpr.holography.planes import Planes
from distpr.schema.settings import Settings
from distpr.solvers.loop import run_recipe
from distpr.solvers.milestones import Slab, announce, milestone, stopping_point
from distpr.transform.planner import Planner

SHORT_FIT = "lbfgs:30"
"""The recipe between two refinements of the frames."""
STARTS = 8
"""The most starts that are tried. The first that fits to the noise ends them."""
SETTLING = 4
"""The refinements of the frames after the first fit, and again after the last."""
GROWTH = 1.5
"""The factor from one count of modes along an axis to the next."""
LEAST_GAIN = 0.2
"""The share of the residual beyond noise that more modes must remove. Dust and ghosts differ from
frame to frame, and any added mode fits a little of them."""


def intensity_task(planes: Planes, settings: Settings, modes: Modes | None) -> FitTask:
    """Return least squares on the intensities, within the modes if there are any.

    An amplitude would clip the negative half of the dark ground's noise, and so make light of it.
    """
    task = ImageFit.task(planes, settings.changed(misfit="intensity", discrepancy="off"))
    return task if modes is None else modes.confine(task)


class Found(NamedTuple):
    """This rank's rows of a spectrum, with its modes along each axis (None if it is free)."""

    x: np.ndarray
    count_of_modes: int | None
    frames: Frames


@dataclass(frozen=True)
class Search:
    """The search for a beam's wave. Every method is collective.

    Attributes:
        setup: of the raw frames.
        caustics: along y and x, from the frames' rough radii.
    """

    setup: Setup
    free: Freedom
    course: Course
    caustics: list[Caustic]
    planner: Planner
    settings: Settings

    def modes(self, planes: Planes, count: int | None) -> Modes | None:
        """Return so many modes along each axis, or None for a free wave."""
        return None if count is None else self._modes(planes, count)

    def _modes(self, planes: Planes, count: int) -> Modes:
        return Modes.of(planes.spectrum, planes.space.rows, self.caustics, self.course, count)

    def run(self, frames: Frames) -> Found:
        """Return the wave and the frames' numbers, from rough ones."""

        def search() -> list[Any]:
            x, count, found = self._settled(self._grown(self._settled(self._begun(frames))))
            return [Slab(x, self.setup.spectrum.axes[0].inputs), count, *found]

        with on_the_clock():
            wave, count, *numbers = milestone("fitting the beam", search)
        return Found(wave.values, count, Frames(*numbers))

    @cached_property
    def _m2(self) -> np.ndarray:
        return np.array([each.m2(spread_in(self.setup.spectrum.medium)) for each in self.caustics])

    def _load(self, frames: Frames) -> Planes:
        with off_the_clock():
            return Planes(frames.applied_to(self.setup), self.planner, self.settings)

    def _fit(self, planes: Planes, x: np.ndarray, count: int | None) -> np.ndarray:
        """Return a new spectrum: `x` after a short fit in so many modes."""
        announce("fitting the beam " + (f"in {count} x {count} modes" if count else "freely"))
        stopping_point()
        task = intensity_task(planes, self.settings, self.modes(planes, count))
        return run_recipe(task, SHORT_FIT, planes.space.combine(planes.space.new(), (1, x))).x

    def _begun(self, frames: Frames) -> Found:
        """Return the best of some starts: the pure mode that has the beam's M², then random ones.

        Mode n has an M² of 2 n + 1, and light that is spread evenly over n modes has n.
        """
        planes, count = self._load(frames), min(math.ceil(self._m2.max()) + 1, MOST_MODES)
        modes, generator = self._modes(planes, count), np.random.default_rng(0)
        pure = np.minimum(np.round((self._m2 - 1) / 2).astype(int), np.array(modes.shape) - 1)
        best, least = planes.space.new(), math.inf
        for start in range(STARTS):
            coefficients = generator.normal(size=(*modes.shape, 2)) @ np.array([1, 1j])
            if (
                start == 0
            ):  # A little of the others breaks its symmetry, which a descent would keep.
                coefficients[tuple(pure)] = 30 * count
            coefficients *= math.sqrt(math.prod(planes.spectrum.shape)) / np.linalg.norm(
                coefficients
            )
            x = self._fit(planes, modes.combine(coefficients, planes.space.new()), count)
            residual = Residual.of(planes, x)
            if residual.squares.sum() < least:
                best, least = x, residual.squares.sum()
            if residual.excess == 0:
                break
        return Found(best, count, frames)

    def _settled(self, found: Found, rounds: int = SETTLING) -> Found:
        """Refine the frames and the wave in turn."""
        x, count, frames = found
        planes = self._load(frames)
        radii = np.transpose([each.radii(planes.places[:, 0]) for each in self.caustics])
        for _ in range(rounds):
            frames = refined(frames, self.free, planes, x, radii)
            del planes  # So that the frames are held only once.
            planes = self._load(frames)
            x = self._fit(planes, x, count)
        return Found(x, count, frames)

    def _grown(self, found: Found) -> Found:
        """Add modes while they pay, and then try a free wave.

        One count may add nothing by symmetry, so two in a row must fail.
        """
        assert found.count_of_modes is not None
        count, failures = found.count_of_modes, 0
        while failures < 2 and count < MOST_MODES:
            count = min(math.ceil(GROWTH * count), MOST_MODES)
            if (better := self._better(found, count)) is None:
                failures += 1
            else:
                found, failures = self._settled(better, rounds=1), 0
        return self._better(found, None) or found

    def _better(self, found: Found, count: int | None) -> Found | None:
        """Return the fit with more modes, or with a free wave, if it gains enough by them."""
        assert found.count_of_modes is not None
        planes = self._load(found.frames)
        x = self._fit(planes, found.x, count)
        before, after = Residual.of(planes, found.x), Residual.of(planes, x)
        gain = (before.squares - after.squares).sum()
        if count is None:
            # Two unknowns a pixel fit two planes of anything. Half of the rest must go as well.
            share = (1 + 2 / len(planes.places)) / 2
            is_better = before.excess > 0 and after.excess < (1 - share) * before.excess
            is_better &= gain > share * before.excess + before.noise.sum() / len(planes.places)
        else:
            # Schwarz's criterion: noise alone gives each unknown a gain of one variance.
            unknowns = 2 * (count**2 - found.count_of_modes**2)
            price = unknowns * math.log(planes.measurements.pixels) * after.variance.mean()
            is_better = gain > max(price, LEAST_GAIN * before.excess)
        return Found(x, count, found.frames) if is_better else None
