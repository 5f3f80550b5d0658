"""Fitting a beam's wave together with its frames' numbers, in as few modes as the frames allow."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from distpr.clock import off_the_clock, on_the_clock
from distpr.fitting.fit import FitTask, ImageFit
from distpr.fitting.verdict import EXACT
from distpr.holography.beam.caustic import Caustic, spread_in
from distpr.holography.beam.comparison import Residual, refined
from distpr.holography.beam.course import Course
from distpr.holography.beam.frames import Frames, Freedom
from distpr.holography.beam.modes import MOST_MODES, Modes
from distpr.holography.geometry import Setup
from distpr.holography.planes import Planes
from distpr.holography.registration import register
from distpr.schema.settings import Settings
from distpr.solvers.loop import run_recipe
from distpr.solvers.milestones import Slab, announce, milestone, stopping_point
from distpr.transform.planner import Planner

SHORT_FIT = "lbfgs:30"
"""The recipe between two refinements of the frames."""
FREE_FIT = "lbfgs:100"
"""The recipe for a free wave, from a flat phase."""
STARTS = 8
"""The most starts that are tried. The first that fits to the noise ends them."""
SETTLING = 4
"""The refinements of the frames after the first fit, and again after the last."""
GROWTH = 1.5
"""The factor from one count of modes along an axis to the next."""
LEAST_GAIN = 0.2
"""The share of the residual beyond noise that more modes must remove. Dust and ghosts differ from
frame to frame, and any added mode fits a little of them."""


def beam_task(planes: Planes, settings: Settings, modes: Modes | None) -> FitTask:
    """Return least squares on the intensities within the modes, or without any the usual fit.

    An amplitude clips the negative half of the dark ground's noise, and so makes light of it. But
    a free wave's faint parts converge only on amplitudes.
    """
    settings = settings.changed(discrepancy="off")
    if modes is None:
        return ImageFit.task(planes, settings)
    return modes.confine(ImageFit.task(planes, settings.changed(misfit="intensity")))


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

    def run(self, rough: Frames) -> Found | None:
        """Return the wave and the frames' numbers, or None if the frames are plain holograms."""

        def search() -> list[Any]:
            if (found := self._best(rough)) is None:
                return []
            rows = self.setup.spectrum.axes[0].inputs
            return [Slab(found.x, rows), found.count_of_modes, *found.frames]

        with on_the_clock():
            outcome = milestone("fitting the beam", search)
        return Found(outcome[0].values, outcome[1], Frames(*outcome[2:])) if outcome else None

    def _best(self, rough: Frames) -> Found | None:
        """Choose among modes, a free wave, and a free wave on the frames just as they were taken.

        The last wins for the likes of a mask, which has sharp edges, and neither wander nor offset.
        """
        free = self._free(rough)
        modal = self._settled(self._grown(self._settled(self._begun(rough, free)), free))
        planes = self._load(modal.frames)
        units, in_modes = planes.measurements.units, Residual.of(planes, modal.x)
        del planes  # Here and below, so that the frames are held only once.
        if in_modes.squares.sum() <= EXACT**2 * in_modes.signal.sum():
            return modal
        freely = Residual.of(self._load(free.frames), free.x, units)
        with off_the_clock():
            planes = Planes(self.setup, self.planner, self.settings)
        as_taken = Residual.of(planes, self._from_flat(planes), units)
        if (
            _is_worth_freedom(in_modes, as_taken)
            and (as_taken.squares - 2 * freely.squares).sum() <= 0
        ):
            return None
        return free if _is_worth_freedom(in_modes, freely) else modal

    def _from_flat(self, planes: Planes) -> np.ndarray:
        """Return a free wave's spectrum, fitted from a flat phase in the plane nearest 0."""
        announce("fitting the beam as a free wave")
        stopping_point()
        x = planes.plane_wave(1.0)
        planes.project(x, int(abs(planes.places[:, 0]).argmin()))
        return run_recipe(planes.plain_task, FREE_FIT, x).x

    def _free(self, rough: Frames) -> Found:
        """Return a free wave, with the frames' places and brightness refined."""
        setup = replace(rough.applied_to(self.setup), brightness=self.setup.brightness)
        with off_the_clock():
            planes = Planes(setup, self.planner, self.settings)
        x = self._from_flat(planes)
        if self.free.shifts and not self.free.only_a_line:
            register(planes, x, {"shift"})
            x = self._from_flat(planes)
        brightness = planes.measurements.units**2
        return Found(x, None, rough._replace(shifts=planes.places[:, 1:], brightness=brightness))

    @cached_property
    def _m2(self) -> np.ndarray:
        return np.array([each.m2(spread_in(self.setup.spectrum.medium)) for each in self.caustics])

    def _load(self, frames: Frames) -> Planes:
        with off_the_clock():
            return Planes(frames.applied_to(self.setup), self.planner, self.settings)

    def _fit(self, planes: Planes, x: np.ndarray, count: int | None) -> np.ndarray:
        """Return a new spectrum: `x` after a short fit in so many modes."""
        announce(f"fitting the beam in {count} x {count} modes")
        stopping_point()
        task = beam_task(planes, self.settings, self.modes(planes, count))
        return run_recipe(task, SHORT_FIT, planes.space.combine(planes.space.new(), (1, x))).x

    def _begun(self, frames: Frames, free: Found) -> Found:
        """Return the best of some starts in the fewest modes that the beam's M² calls for.

        Light that is spread evenly over n modes has an M² of n.
        """
        planes, count = self._load(frames), min(math.ceil(self._m2.max()) + 1, MOST_MODES)
        best, least = free.x, math.inf
        for start in islice(self._starts(planes, count, free), STARTS):
            x = self._fit(planes, start, count)
            residual = Residual.of(planes, x)
            if residual.squares.sum() < least:
                best, least = x, residual.squares.sum()
            if residual.excess == 0:
                break
        return Found(best, count, frames)

    def _starts(self, planes: Planes, count: int, free: Found) -> Iterator[np.ndarray]:
        """Yield the pure mode that has the beam's M², the free wave, and then random waves.

        Mode n has an M² of 2 n + 1. A little of the others breaks its symmetry, which a descent
        would keep.
        """
        modes, generator = self._modes(planes, count), np.random.default_rng(0)
        norm = math.sqrt(math.prod(planes.spectrum.shape))
        pure = np.zeros(modes.shape)
        pure[*np.minimum(np.round((self._m2 - 1) / 2).astype(int), np.array(pure.shape) - 1)] = 1
        yield modes.combine(norm * (pure + 0.05 * modes.random(generator)), planes.space.new())
        yield self._within(planes, free.x, count)
        while True:
            yield modes.combine(norm * modes.random(generator), planes.space.new())

    def _within(self, planes: Planes, x: np.ndarray, count: int) -> np.ndarray:
        """Return a new spectrum: the part of `x` that lies within so many modes."""
        part = planes.space.combine(planes.space.new(), (1, x))
        self._modes(planes, count).project(part)
        return part

    def _settled(self, found: Found, rounds: int = SETTLING) -> Found:
        """Refine the frames and the wave in turn."""
        x, count, frames = found
        planes = self._load(frames)
        radii = np.transpose([each.radii(planes.places[:, 0]) for each in self.caustics])
        for _ in range(rounds):
            frames = refined(frames, self.free, planes, x, radii)
            del planes
            planes = self._load(frames)
            x = self._fit(planes, x, count)
        return Found(x, count, frames)

    def _grown(self, found: Found, free: Found) -> Found:
        """Add modes while they pay. One count may add nothing by symmetry, so two must fail."""
        assert found.count_of_modes is not None
        count, failures = found.count_of_modes, 0
        while failures < 2 and count < MOST_MODES:
            count = min(math.ceil(GROWTH * count), MOST_MODES)
            if (better := self._better(found, count, free)) is None:
                failures += 1
            else:
                found, failures = self._settled(better, rounds=1), 0
        return found

    def _better(self, found: Found, count: int, free: Found) -> Found | None:
        """Return a fit in more modes, from the last or the free wave, if it gains enough."""
        assert found.count_of_modes is not None
        planes = self._load(found.frames)
        before = Residual.of(planes, found.x)
        starts = [found.x, self._within(planes, free.x, count)] if before.excess else [found.x]
        fits = [self._fit(planes, start, count) for start in starts]
        x, after = min(
            ((x, Residual.of(planes, x)) for x in fits), key=lambda f: f[1].squares.sum()
        )
        # Akaike's criterion: each unknown must gain twice the one variance that noise gives it.
        unknowns = 2 * (count**2 - found.count_of_modes**2)
        price = 2 * unknowns * after.variance.mean()
        is_better = (before.squares - after.squares).sum() > max(price, LEAST_GAIN * before.excess)
        return Found(x, count, found.frames) if is_better else None


def _is_worth_freedom(in_modes: Residual, free: Residual) -> bool:
    """Return whether a free wave fits better than its unknowns alone would make it.

    Two for each pixel fit two planes' worth of anything. Half of the rest must go as well.
    """
    return free.squares.sum() < (1 - 2 / len(free.squares)) / 2 * in_modes.squares.sum()
