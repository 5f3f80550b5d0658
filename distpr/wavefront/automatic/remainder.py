"""What the modes leave, pixel by pixel: steps, dimples and other sharp features.

Smooth changes are favoured, so a descent finds the broad features first and the noise last. It is
stopped where data that was left out is predicted best.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import fft

from distpr.detector.stamps import Stamp
from distpr.parallel.communicator import Communicator
from distpr.parallel.slabs import Slabs
from distpr.parallel.space import TailedSpace
from distpr.precision import DOUBLE, SINGLE
from distpr.solvers.lbfgs_wolfe import WolfeLbfgs
from distpr.solvers.milestones import milestone, stopping_point
from distpr.solvers.stopping import Halt
from distpr.wavefront.automatic.selection import Chosen
from distpr.wavefront.chain import Estimate
from distpr.wavefront.comparison import Comparison
from distpr.wavefront.fitter import Fitter
from distpr.wavefront.folds import fold_numbers
from distpr.wavefront.stages.grid import PupilGrid
from distpr.wavefront.task import ChainTask, Coordinates

SMOOTH_CYCLES = 5.0
"""Across the pupil. Finer detail is held back in proportion to its frequency, as in a step."""
LEAST_MISFIT = 0.01
"""Of the light. What causes less is about a hundredth of a radian, and not worth a slow fit."""
ROUND, MOST_ROUNDS = 6, 40
"""Iterations between two looks at the left-out data."""
LEAST_PROGRESS = 0.03
"""Of the left-out chi-square beyond the noise, in one round."""
FIRST_SHARE, LEAST_SHARE = 0.35, 2 / 3
"""Of the same: what the first round must explain, growing as the root of the rounds, and what all
must. A remainder that explains
less only stands in for some other fault of the model."""


def fit_remainder(fitter: Fitter, chosen: Chosen, *, is_asked: bool) -> Estimate:
    """The estimate with a remainder, if one helps or `is_asked` for; otherwise as it is."""
    estimate, comparison = chosen.estimate, chosen.comparison
    if not comparison.exceeds_noise() or (comparison.misfit < LEAST_MISFIT and not is_asked):
        return estimate

    def fit() -> tuple[np.ndarray, np.ndarray | None, list[float]]:
        before = len(fitter.errors)
        found = _cross_validated(fitter, chosen, is_asked=is_asked)
        history, fitter.errors[before:] = fitter.errors[before:], []
        return *found, history

    values, remainder, history = milestone("remainder", fit)
    fitter.errors += history
    return Estimate(values, remainder)


def _cross_validated(fitter: Fitter, chosen: Chosen, *, is_asked: bool) -> Estimate:
    estimate, free, matrix, comparison = chosen
    stamps, numbers = fitter.stamps, fold_numbers(fitter.instrument.framing)
    masks = [_first_fold(each, own) for each, own in zip(stamps, numbers, strict=True)]
    kept, left_out = (
        [
            replace(each, weights=each.weights * (mask == side))
            for each, mask in zip(stamps, masks, strict=True)
        ]
        for side in (False, True)
    )

    dark_share = comparison.noise_level

    def excess(trial: Estimate) -> float:
        seen = Comparison.of(left_out, fitter.exact.predict(trial))
        return float(seen.chi_squares.sum() - dark_share * seen.pixels.sum())

    scales = np.sqrt(np.diag(matrix))
    fitter.use(kept)
    descent = _Descent(fitter, estimate, free, scales, comparison)
    first = least = excess(estimate)
    best, rounds = estimate, 0
    while rounds < MOST_ROUNDS and (left := excess(trial := descent.advance(ROUND))) < least:
        is_slow = least - left < LEAST_PROGRESS * abs(least)
        best, least, rounds = trial, left, rounds + 1
        is_hopeless = left > first * max(1 - LEAST_SHARE, 1 - FIRST_SHARE * np.sqrt(rounds))
        if is_slow or (is_hopeless and not is_asked):
            break
    fitter.use(stamps)
    if not rounds or not (is_asked or least < (1 - LEAST_SHARE) * first):
        return estimate
    return _Descent(fitter, best, free, scales, comparison).advance(ROUND * (1 + rounds // 2))


def _first_fold(stamp: Stamp, folds: np.ndarray) -> np.ndarray:
    """A mask of the stamp's pixels in the first of every four folds."""
    (height, width), is_first = stamp.intensity.shape, folds % 4 == 0
    is_low, is_right = np.arange(height)[:, None] >= height // 2, np.arange(width) >= width // 2
    quadrant = np.where(is_right, 3 - is_low, 1 * is_low)
    return is_first[quadrant % len(folds)]


class _Descent:
    """L-BFGS on the remainder and the free unknowns together, on the exact model."""

    def __init__(
        self,
        fitter: Fitter,
        start: Estimate,
        free: np.ndarray,
        scales: np.ndarray,
        comparison: Comparison,
    ) -> None:
        grid, keys = fitter.instrument.grid, fitter.instrument.optics.keys
        space = TailedSpace(Slabs(Communicator(), grid.shape[0]), grid.shape[1], DOUBLE, free.size)
        space.rounding = SINGLE.rounding
        all_scales = np.ones(free.size)
        all_scales[free] = np.where(scales > 0, scales, 1)
        step = (2 * comparison.signals.sum() / np.square(grid.aperture).sum()) ** -0.5
        steps = step * (grid.aperture > 0)[..., None] * [keys.amplitude == "free", 1]
        gain = _smoothing_gain(grid)
        coordinates = Coordinates(
            space, start, all_scales, steps, lambda body: fft.idctn(gain * fft.dctn(body))
        )
        self._task = ChainTask(fitter.exact, fitter.draft, coordinates, free, frees_pixels=True)
        self._method, self._errors = WolfeLbfgs(memory=8), fitter.errors
        self._state = self._method.start(self._task, space.combine(space.new()))

    def advance(self, iterations: int) -> Estimate:
        with suppress(Halt), np.errstate(all="ignore"):
            for _ in range(iterations):
                stopping_point()
                self._method.step(self._task, self._state)
                self._errors.append(self._state.error)
        return self._task.estimate(self._state.x)


def _smoothing_gain(grid: PupilGrid) -> np.ndarray:
    y, x = (np.arange(n) / (2 * n) * grid.across for n in grid.shape)
    return (1 + (y[:, None] ** 2 + x**2) / SMOOTH_CYCLES**2) ** -0.5
