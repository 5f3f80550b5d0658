"""How `auto` approaches a wavefront: several starts on a coarse grid, and the best carried up."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distpr.fitting.starts import random_phases
from distpr.precision import SINGLE
from distpr.schema.settings import Settings
from distpr.solvers.interfaces import Task
from distpr.solvers.loop import run_recipe
from distpr.solvers.milestones import Slab, milestone
from distpr.transform.planner import Planner
from distpr.wavefront.levels import Level, PupilFit

LEAST_ROWS = 48
LIGHT_KEPT = 0.95
"""Of each image, within the middle three quarters of a level's crop."""
MOST_COPIED = 2100**2
"""The pixels of the largest pupil that is also copied at full size, in single precision."""
MOST_STARTS, MOST_STARTS_PIXELS = 24, 1 << 21
SEARCHES = ("sequential:60@0.97", "ppxa:40,sequential:40@0.97", "lbfgs:60,sequential:20@0.97")
"""They take turns, because what traps one method often lets another pass."""
COARSE_RECIPE, FINEST_RECIPE = "sequential:8@0.85", "sequential:60@0.85"
SINGLE_REACH = 2e-6
"""The least error that is asked of single precision."""
ALIKE, SOLVED = 1.03, 1e-3
LONG_LEAD = 2 * len(SEARCHES)


class Attempt(NamedTuple):
    error: float
    vortices: int
    x: np.ndarray
    history: list[float]


class Ladder:
    """The levels are in single precision, from the finest down. The first may be of full size."""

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
        """In those of full size, by their pixels."""
        pipelines = (level.pipeline for level in self.levels)
        pixels = sum(each.transforms * each.y.period**2 for each in pipelines)
        return round(pixels / self._model.pipeline.y.period**2)

    def climb(self, start: str, seed: int, tolerance: float, errors: list[float]) -> np.ndarray:
        """It stops short of the tolerance by what the first iteration after it will gain."""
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
        """A trapped start stalls higher than another, or has vortices.

        Noise makes vortices too, and stalls that differ. So a long lead makes up for one of them.
        """
        space, lead = self.levels[-1].space, 0
        most = min(MOST_STARTS, MOST_STARTS_PIXELS // space.rows.length // space.width)
        leaders = [self._attempt(seed, 0, is_flat=start == "flat")]
        for number in range(1, most):
            best, *others = leaders
            is_matched = any(each.error <= ALIKE * best.error for each in others)
            if best.error < SOLVED or sum([is_matched, not best.vortices, lead >= LONG_LEAD]) >= 2:
                break
            leaders = sorted([*leaders, self._attempt(seed, number)], key=lambda e: e.error)[:2]
            lead = lead + 1 if best.error <= ALIKE * leaders[0].error else 0
        return leaders[0]

    def _attempt(self, seed: int, number: int, *, is_flat: bool = False) -> Attempt:
        level, recipe = self.levels[-1], SEARCHES[max(0, number - 1) % len(SEARCHES)]
        x = level.amplitude.astype(SINGLE.complex)
        if not is_flat:
            x *= np.exp(1j * random_phases([seed, number], level.space.rows.mine, x.shape[1]))
        x, error, history = _run(level, self._tasks[-1], recipe, x, SOLVED, exact=True)
        return Attempt(np.nan_to_num(error, nan=np.inf), level.vortices(x), x, history)


def _run(
    level: Level, task: Task, recipe: str, x: np.ndarray, tolerance: float, *, exact: bool
) -> tuple[np.ndarray, float, list[float]]:
    """A short run that a checkpoint remembers: its field, its error and its history."""

    def run() -> tuple[Slab, float, list[float]]:
        history: list[float] = []
        state = run_recipe(task, recipe, x.copy(), tolerance, exact=exact, errors=history)
        return Slab(state.x, level.space.rows.length), state.error, history

    field, error, history = milestone(f"{recipe} on {level.space.rows.length} rows", run)
    return field.values, error, history


def _light_radius(model: PupilFit) -> float:
    """In pixels from the axis along y or x, beyond an even floor of noise."""
    lines, radius = model.pipeline.pixels, 0
    for data in model.measurements.planes:
        along_y, along_x = np.zeros(data.amplitudes.shape[1]), np.zeros(lines.length)
        for rows, place in lines.pieces(along_y.size):
            light = data.amplitudes[place] * abs(data.amplitudes[place])
            along_y += light.sum(axis=0)
            along_x[rows] = light.sum(axis=1)
        for profile in map(lines.comm.sum, (along_y, along_x)):
            distances = abs(np.arange(profile.size) - profile.size // 2)
            enclosed = np.cumsum(np.bincount(distances, profile - np.quantile(profile, 0.1)))
            radius = max(radius, int(np.argmax(enclosed >= LIGHT_KEPT * enclosed[-1])))
    return radius * model.pipeline.binning


def _can_halve(fit: PupilFit, window: tuple[range, range], radius: float) -> bool:
    period = min(fit.pipeline.y.period, fit.pipeline.x.period)
    return min(map(len, window)) >= 2 * LEAST_ROWS and radius <= 0.75 * period / 4
