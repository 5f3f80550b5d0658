"""How `auto` approaches a wavefront: several starts on a coarse grid, and the best carried up."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distpr.fitting.starts import random_phases
from distpr.parallel.compiled import kernel
from distpr.parallel.slabs import as_slice
from distpr.precision import SINGLE
from distpr.schema.settings import Settings
from distpr.solvers.interfaces import Task
from distpr.solvers.loop import run_recipe
from distpr.solvers.milestones import Slab, announce, milestone
from distpr.transform.planner import Planner
from distpr.wavefront.bare.levels import Level, PupilFit

LEAST_ROWS = 48
"""The fewest samples across a coarse pupil. Fewer are quicker, but resolve less of the phase."""
LIGHT_KEPT = 0.95
"""The share of each image's light that must lie in the middle three quarters of a level's crop."""
MOST_COPIED = 2100**2
"""The pixels of the largest pupil that is also copied at full size, in single precision."""
MOST_STARTS = 24
"""The most starts of a search. More would escape more traps, and take longer."""
MOST_STARTS_PIXELS = 1 << 21
"""The most pupil pixels in all starts together, so that a large grid gets fewer starts."""
SEARCHES = ("sequential:60@0.97", "ppxa:40,sequential:40@0.97", "lbfgs:60,sequential:20@0.97")
"""The starts' recipes. They take turns, because what traps one method often lets another pass."""
COARSE_RECIPE = "sequential:8@0.85"
"""The recipe between the coarsest level and full size. It is short, as a finer level follows."""
FINEST_RECIPE = "sequential:60@0.85"
"""The recipe on the level of full size."""
SINGLE_REACH = 2e-6
"""The least error that is asked of single precision."""
ALIKE = 1.03
"""Two starts whose errors lie within this factor are taken to have found the same minimum."""
SOLVED = 1e-3
"""The relative error below which a start is taken for the solution, and the search ends."""
LONG_LEAD = 2 * len(SEARCHES)
"""How many starts the best must outlast for its lead to count: two of each recipe."""


class Attempt(NamedTuple):
    """Where one start ended: its error, phase vortices and field, and its errors on the way."""

    error: float
    vortices: int
    x: np.ndarray
    history: list[float]


class Ladder:
    """Copies of a problem on ever coarser grids, for a coarse-to-fine first guess.

    The levels are in single precision, from the finest down. The first may be of full size.
    """

    def __init__(self, model: PupilFit, window: tuple[range, range], planner: Planner) -> None:
        self._model, planner = model, replace(planner, precision=SINGLE)
        plain = Settings(precision="single", discrepancy="off").resolved()
        self.levels: list[Level] = []
        parent, radius = model, _light_radius(model)
        is_whole = tuple(map(len, window)) == (model.space.rows.length, model.space.width)
        gains_speed = model.space.precision != SINGLE or not is_whole
        is_copied = gains_speed and len(window[0]) * len(window[1]) <= MOST_COPIED
        step = 1 if is_copied or not _can_halve(model, window, radius) else 2
        while step == 1 or _can_halve(parent, window, radius):
            self.levels.append(parent := Level(parent, window, step, planner, plain))
            window, step = (range(parent.space.rows.length), range(parent.space.width)), 2
        self._tasks = [level.task(plain) for level in self.levels]

    def transforms(self) -> int:
        """Return the transforms made so far, counted by their pixels as ones of full size."""
        pipelines = (level.pipeline for level in self.levels)
        pixels = sum(each.transforms * each.y.period**2 for each in pipelines)
        return round(pixels / self._model.pipeline.y.period**2)

    def climb(self, start: str, seed: int, tolerance: float, errors: list[float]) -> np.ndarray:
        """Solve on each grid from coarse to fine, and return a first guess on the full grid.

        Each iteration's error is appended to `errors`.
        """
        # Stop short of the tolerance by what the first iteration on the full grid will gain.
        best, goal = self._search(start, seed), max(2 * tolerance, SINGLE_REACH)
        x, rungs = best.x, zip(self.levels, self._tasks, [self._model, *self.levels], strict=False)
        errors += best.history
        for level, task, parent in reversed(list(rungs)):
            if level is not self.levels[-1] or level.step == 1:
                recipe = FINEST_RECIPE if level.step == 1 else COARSE_RECIPE
                x, _, history = _run(level, task, recipe, x, goal, exact=False)
                errors += history
            x = level.carry_up(x, parent)
            level.space.shrink()
        return x

    def _search(self, start: str, seed: int) -> Attempt:
        """Try several starts on the coarsest grid, and return the best."""
        space, lead = self.levels[-1].space, 0
        most = min(MOST_STARTS, MOST_STARTS_PIXELS // space.rows.length // space.width)
        leaders = [self._attempt(seed, 0, is_flat=start == "flat")]
        for number in range(1, most):
            best, *others = leaders
            is_matched = any(each.error <= ALIKE * best.error for each in others)
            if best.error < SOLVED or _seems_untrapped(best, lead, is_matched=is_matched):
                break
            leaders = sorted([*leaders, self._attempt(seed, number)], key=lambda e: e.error)[:2]
            lead = lead + 1 if best.error <= ALIKE * leaders[0].error else 0
        return leaders[0]

    def _attempt(self, seed: int, number: int, *, is_flat: bool = False) -> Attempt:
        """Run one start on the coarsest grid, from a flat or a random phase."""
        level, recipe = self.levels[-1], SEARCHES[max(0, number - 1) % len(SEARCHES)]
        x = level.amplitude.astype(SINGLE.complex)
        if not is_flat:
            x *= np.exp(1j * random_phases([seed, number], level.space.rows.mine, x.shape[1]))
        x, error, history = _run(level, self._tasks[-1], recipe, x, SOLVED, exact=True)
        return Attempt(np.nan_to_num(error, nan=np.inf), level.vortices(x), x, history)


def _seems_untrapped(best: Attempt, lead: int, *, is_matched: bool) -> bool:
    """Return whether the best start shows two of three signs of being the true solution.

    A trapped start stalls higher than another, or has vortices. But noise makes vortices too, and
    stalls that differ. So a long lead makes up for either.
    """
    signs = is_matched, not best.vortices, lead >= LONG_LEAD
    return sum(signs) >= 2


def _run(
    level: Level, task: Task, recipe: str, x: np.ndarray, tolerance: float, *, exact: bool
) -> tuple[np.ndarray, float, list[float]]:
    """Run a short recipe that a checkpoint remembers, and return its field, error and history."""

    def run() -> tuple[Slab, float, list[float]]:
        history: list[float] = []
        state = run_recipe(task, recipe, x.copy(), tolerance, exact=exact, errors=history)
        return Slab(state.x, level.space.rows.length), state.error, history

    announce(f"solving on a grid of {level.space.rows.length} rows")
    field, error, history = milestone(f"{recipe} on {level.space.rows.length} rows", run)
    return field.values, error, history


def _light_radius(model: PupilFit) -> float:
    """Return how many samples from the axis, along y or x, hold `LIGHT_KEPT` of every image.

    An even floor of noise, which the darkest tenth of the lines shows, does not count as light.
    """
    lines, radius = model.pipeline.pixels, 0
    add_light = add_profiles.load(lines.comm, model.space.precision)
    for data in model.measurements.planes:
        along_y, along_x = np.zeros(data.amplitudes.shape[1]), np.zeros(lines.length)
        add_light(data.amplitudes, along_y, along_x[as_slice(lines.mine)])
        for profile in map(lines.comm.sum, (along_y, along_x)):
            distances = abs(np.arange(profile.size) - profile.size // 2)
            enclosed = np.cumsum(np.bincount(distances, profile - np.quantile(profile, 0.1)))
            radius = max(radius, int(np.argmax(enclosed >= LIGHT_KEPT * enclosed[-1])))
    return radius * model.pipeline.binning


@kernel("{real}[:, ::1], float64[::1], float64[::1]")
def add_profiles(amplitudes: np.ndarray, along_y: np.ndarray, along_x: np.ndarray) -> None:
    """Add the light of some signed amplitudes `[x, y]` to its two profiles."""
    for x in range(len(amplitudes)):
        column, total = amplitudes[x], 0.0
        for y in range(column.size):
            light = column[y] * abs(column[y])
            along_y[y] += light
            total += light
        along_x[x] += total


def _can_halve(fit: PupilFit, window: tuple[range, range], radius: float) -> bool:
    """Return whether a grid half as fine would still resolve the pupil and hold the light."""
    period = min(fit.pipeline.y.period, fit.pipeline.x.period)
    # The halved images reach a quarter of this period from the axis.
    return min(map(len, window)) >= 2 * LEAST_ROWS and radius <= 0.75 * period / 4
