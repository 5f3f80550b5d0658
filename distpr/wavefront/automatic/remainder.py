"""Fitting the remainder: the steps, dimples and other sharp features that the modes leave.

Smooth changes are favoured, so a descent finds the broad features first and the noise last. It is
stopped where data that was left out is predicted best.
"""

from contextlib import suppress

import numpy as np
from scipy import fft, ndimage

from distpr.optics.unwrap import unwrap
from distpr.parallel.communicator import Communicator
from distpr.parallel.slabs import Slabs
from distpr.parallel.space import TailedSpace
from distpr.precision import DOUBLE, SINGLE
from distpr.solvers.lbfgs_wolfe import WolfeLbfgs
from distpr.solvers.milestones import announce, milestone
from distpr.solvers.stopping import Halt
from distpr.wavefront.automatic.selection import Chosen
from distpr.wavefront.chain.chain import Chain, Estimate
from distpr.wavefront.chain.comparison import Comparison
from distpr.wavefront.chain.fitter import Fitter, StoppableTask
from distpr.wavefront.chain.parts import only, quadrants
from distpr.wavefront.chain.task import Coordinates
from distpr.wavefront.geometry.grid import PupilGrid

SMOOTH_CYCLES = 5.0
"""In cycles across the pupil. Finer detail is damped in proportion to its frequency, as the
spectrum of a step falls."""
LEAST_MISFIT = 0.01
"""The least share of the light that the modes must miss. What causes less is about a hundredth of a
radian, and not worth a slow fit."""
ROUND_ITERATIONS = 6
"""Iterations between two checks of the left-out data. More cost fewer checks, but stop later."""
MOST_ROUNDS = 40
"""A bound on the time of a descent that keeps gaining."""
LEAST_PROGRESS = 0.03
"""The share of the left-out chi-square beyond the noise that a round must gain, or be the last."""
LEAST_SHARE = 2 / 3
"""The share of the left-out chi-square beyond the noise that a remainder must explain. One that
explains less only stands in for some other fault of the model."""
FIRST_SHARE = 0.35
"""The share that the first round must explain. The demand grows as the root of the rounds, up to
`LEAST_SHARE`, so that a hopeless descent ends early."""


def fit_remainder(fitter: Fitter, chosen: Chosen, *, is_asked: bool) -> Estimate:
    """Return the estimate with a remainder, if one helps or `is_asked` for; otherwise as it is."""
    estimate, comparison = chosen.estimate, chosen.comparison
    announce("fitting a pixel-wise remainder")
    if not comparison.exceeds_noise() or (comparison.misfit < LEAST_MISFIT and not is_asked):
        return estimate

    def fit() -> tuple[np.ndarray, np.ndarray | None, list[float]]:
        before = len(fitter.errors)
        found = _cross_validated(fitter, chosen, is_asked=is_asked)
        history, fitter.errors[before:] = fitter.errors[before:], []
        return *found, history

    values, remainder, history = milestone("remainder", fit)
    fitter.errors += history
    if remainder is None or fitter.instrument.optics.keys.band is not None:
        return Estimate(values, remainder)
    return Estimate(values, without_slips(remainder, fitter.instrument.grid))


def without_slips(remainder: np.ndarray, grid: PupilGrid) -> np.ndarray:
    """Return a remainder whose phase is moved by whole waves, to lie as smooth as it can.

    A descent can settle a part of the pupil a wave too high. One colour's images are the same
    then, but the Zernike table is not.
    """
    phasors = ndimage.gaussian_filter(grid.aperture * np.exp(1j * remainder.imag), 1.0)
    smooth = unwrap(np.angle(phasors), grid.aperture > 0, Slabs(Communicator(), grid.shape[0]))
    waves = np.rint((smooth - remainder.imag) / (2 * np.pi))
    return remainder + 2j * np.pi * (waves - np.median(waves[grid.aperture > 0]).round())


def _cross_validated(fitter: Fitter, chosen: Chosen, *, is_asked: bool) -> Estimate:
    """Descend on most of the pixels while the others are predicted better, then on all pixels."""
    estimate, free, matrix, comparison = chosen
    stamps, part = fitter.stamps, quadrants(fitter.stamps)
    kept, left_out = only(stamps, part, inside=False), only(stamps, part)
    noise_level = comparison.noise_level

    def excess(trial: Estimate) -> float:
        """Return the chi-square of the left-out pixels, beyond their noise."""
        seen = Comparison.of(left_out, fitter.exact.predict(trial))
        return float(seen.chi_squares.sum() - noise_level * seen.pixels.sum())

    fitter.use(kept)
    descent = PixelDescent(fitter, fitter.exact, estimate, free, matrix)
    first = least = excess(estimate)
    best, rounds = estimate, 0
    while rounds < MOST_ROUNDS:
        trial = descent.advance(ROUND_ITERATIONS)
        left = excess(trial)
        if not left < least:
            break
        is_slow = least - left < LEAST_PROGRESS * abs(least)
        best, least, rounds = trial, left, rounds + 1
        is_hopeless = left > first * max(1 - LEAST_SHARE, 1 - FIRST_SHARE * np.sqrt(rounds))
        if is_slow or (is_hopeless and not is_asked):
            break
    fitter.use(stamps)
    explains_enough = least < (1 - LEAST_SHARE) * first
    if not rounds or not (is_asked or explains_enough):
        return estimate
    on_all_pixels = PixelDescent(fitter, fitter.exact, best, free, matrix)
    return on_all_pixels.advance(ROUND_ITERATIONS * (1 + rounds // 2))


class PixelDescent:
    """L-BFGS on the remainder and the free unknowns together, on a chain of the remainder's grid.

    `matrix` is the normal matrix of the free unknowns. A descent that `is_rough` begins far from
    its end, and moves only the phase.
    """

    def __init__(
        self,
        fitter: Fitter,
        chain: Chain,
        start: Estimate,
        free: np.ndarray,
        matrix: np.ndarray,
        *,
        is_rough: bool = False,
    ) -> None:
        grid, keys = fitter.instrument.grid, fitter.instrument.optics.keys
        space = TailedSpace(Slabs(Communicator(), grid.shape[0]), grid.shape[1], DOUBLE, free.size)
        space.rounding = SINGLE.rounding
        scales, sizes = np.ones(free.size), np.sqrt(abs(np.diag(matrix)))
        scales[free] = np.where(sizes > 0, sizes, 1)
        signals = Comparison.of(fitter.stamps, chain.predict(start)).signals.sum()
        step = (2 * signals / np.square(grid.aperture).sum() + 1e-30) ** -0.5
        frees_amplitude = keys.amplitude == "free" and not is_rough
        steps = step * (grid.aperture > 0)[..., None] * [frees_amplitude, 1]
        gain = _smoothing_gain(grid)
        coordinates = Coordinates(
            space, start, scales, steps, lambda body: fft.idctn(gain * fft.dctn(body))
        )
        self._task = StoppableTask(chain, chain, coordinates, free, frees_pixels=True)
        self._method, self._errors = WolfeLbfgs(memory=8), fitter.errors
        self._state = self._method.start(self._task, space.combine(space.new()))

    @property
    def value(self) -> float:
        """The objective where the descent stands."""
        return self._state.value

    def advance(self, iterations: int) -> Estimate:
        """Take up to so many steps, and return the estimate that they reach."""
        with suppress(Halt), np.errstate(all="ignore"):
            for _ in range(iterations):
                self._method.step(self._task, self._state)
                self._errors.append(self._state.error)
        return self._task.estimate(self._state.x)


def _smoothing_gain(grid: PupilGrid) -> np.ndarray:
    """Return the damping `[y, x]` of each cosine of the remainder: see `SMOOTH_CYCLES`."""
    y, x = (np.arange(n) / (2 * n) * grid.across for n in grid.shape)
    return (1 + (y[:, None] ** 2 + x**2) / SMOOTH_CYCLES**2) ** -0.5
