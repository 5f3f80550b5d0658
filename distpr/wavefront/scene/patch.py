"""Fitting the wavefront of one patch of a scene."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft

from distpr.parallel.communicator import Communicator
from distpr.parallel.space import parameter_space
from distpr.precision import SINGLE
from distpr.solvers.loop import run_recipe
from distpr.solvers.milestones import stopping_point
from distpr.wavefront.chain.chain import Chain, Estimate
from distpr.wavefront.chain.normal_equations import solve
from distpr.wavefront.chain.start import zernikes_above
from distpr.wavefront.chain.task import ChainTask, Coordinates
from distpr.wavefront.scene.misfit import SceneMisfit

STEPS = ((0.15, 11), (0.3, 22), (0.6, 22))
"""The share of the cutoff and the last mode in each step of a search. Low frequencies see only the
slopes of the phase, so their misfit has few minima."""
SOLVED = 1.25
"""A reduced chi-square that no trapped fit reaches."""
SAME_BASIN_RMS = 0.2
"""Two polished fits that lie closer, in radians RMS, are in one basin. A search's rougher fits are
allowed twice that."""
MOST_ROUNDS = 12
"""The margin and the wavefront are solved by turns, at most so many times."""
SETTLED = 0.01
"""The turns end once the wavefront moves by less, in radians RMS."""
MOST_SHIFT = 0.125
"""The largest shift between two images that is sought, as a share of the patch's width."""
STEP_ITERATIONS = 5
"""Gauss-Newton iterations between two updates of the margin in a search. More would only fit the
wavefront to a margin that is about to change."""
POLISH_ITERATIONS = 4
"""The same near the answer."""
ROUGH_SHARE = 1e-3
"""The least gain of a step in a search, as a share of the misfit."""
FINE_SHARE = 2e-5
"""The same near the answer. It is small since most of the misfit is noise that no step lowers."""
STEADY_RATES = 0.3, 0.95
"""The ratios of successive steps that are extrapolated. Quicker series soon end by themselves, and
slower ones foretell their end badly."""
MOST_LEAP = 4
"""The longest extrapolation, in steps."""


class PatchFit(NamedTuple):
    """The values of all unknowns, and the reduced chi-square that they leave.

    `errors` are those of `SceneMisfit.error` on the way. The last is at these values.
    """

    values: np.ndarray
    chi_square: float
    errors: list[float]


@dataclass
class _Task(ChainTask):
    """A chain's task whose normal matrix allows for the unknown object."""

    stage: SceneMisfit | None = None
    last_matrix: np.ndarray | None = None

    def normal_matrix(self, x: np.ndarray) -> np.ndarray:
        if self.known_matrix is None and self.stage is not None:
            derivatives = self.chain.derivatives(self.estimate(x), self.free)
            self.known_matrix = self.stage.normal_matrix(*derivatives)
        self.last_matrix = self.known_matrix
        return super().normal_matrix(x)

    def negligible(self, value: float) -> float:
        return self.least_share * abs(value)


class Patch:
    """The fit of one patch's wavefront, by the unknowns that `free` masks.

    `chain` gives the point spread functions, as one batch on this rank alone.
    """

    def __init__(self, chain: Chain, stage: SceneMisfit, free: np.ndarray) -> None:
        self._chain, self.stage, self._free = chain, stage, free
        self._modes = chain.instrument.parameters.named("modes")
        self._space = parameter_space(Communicator(), free.size)
        self._space.rounding = SINGLE.rounding
        self._matrix: np.ndarray | None = None
        chain.compare_by(stage)

    def psfs(self, values: np.ndarray) -> np.ndarray:
        """Return the point spread functions `[image, y, x]` for these values of the unknowns."""
        return np.array([each.signal for each in self._chain.predict(Estimate(values)).values()])

    def _fit(
        self,
        values: np.ndarray,
        free: np.ndarray,
        iterations: int,
        least_share: float,
        *,
        is_near: bool = False,
    ) -> np.ndarray:
        """Return the values after some Gauss-Newton iterations, with the margin held fixed.

        `is_near` says that the last fit is near, so that its normal matrix still serves.
        """
        stopping_point()
        task = _Task(
            chain=self._chain,
            draft=self._chain,
            coordinates=Coordinates(self._space, Estimate(values), np.ones(free.size)),
            free=free,
            least_share=least_share,
            known_matrix=self._matrix if is_near else None,
            stage=self.stage,
        )
        x = self._space.combine(self._space.new())
        values = task.estimate(run_recipe(task, f"gauss-newton:{iterations}", x).x).values
        self._matrix = task.last_matrix
        return values

    def approach(self, values: np.ndarray) -> PatchFit:
        """Fit from afar, with ever more frequencies and modes."""
        errors = []
        for share, last in STEPS:
            self.stage.band = share * self.stage.cutoff
            free = self._free & ~zernikes_above(self._chain.instrument, last)
            for _ in range(2):
                self.stage.update(psfs := self.psfs(values))
                errors.append(self.stage.error(psfs))
                values = self._fit(values, free, STEP_ITERATIONS, ROUGH_SHARE)
        fit = self.polish(values, rounds=3)
        return fit._replace(errors=errors + fit.errors)

    def _distance(self, one: np.ndarray, other: np.ndarray) -> float:
        return float(np.linalg.norm((one - other)[self._modes]))

    def settle(self, values: np.ndarray) -> np.ndarray:
        """Fit the margin and the noise to a wavefront. Returns its point spread functions."""
        self.stage.update(psfs := self.psfs(values))
        self._catch_up(psfs)
        return psfs

    def polish(
        self,
        values: np.ndarray,
        rounds: int = MOST_ROUNDS,
        *,
        band: float = 1.0,
        is_white: bool = False,
    ) -> PatchFit:
        """Fit the wavefront and the margin by turns, from near the answer.

        `band` is the share of the cutoff up to which frequencies count. What no object explains
        counts as noise, unless that `is_white`.
        """
        self.stage.band = band * self.stage.cutoff
        self.stage.update(psfs := self.psfs(values))
        self._catch_up(psfs, is_white=is_white)
        moved, step = np.inf, np.zeros(values.size)
        for _ in range(rounds):
            before, is_near = values, moved < SAME_BASIN_RMS
            values = self._fit(values, self._free, POLISH_ITERATIONS, FINE_SHARE, is_near=is_near)
            moved, last, step = self._distance(before, values), step, values - before
            if moved < SETTLED:
                break
            # By turns the two creep along one line, at a steady rate. So extrapolate the series.
            rate = (step @ (last * self._modes)) / (last @ (last * self._modes) + 1e-30)
            if min(STEADY_RATES) < rate < max(STEADY_RATES):
                values = values + step * self._modes * min(rate / (1 - rate), MOST_LEAP)
                step = 0 * step
            self._catch_up(self.psfs(values), is_white=is_white)
        psfs = self.psfs(values)
        return PatchFit(values, self.stage.chi_square(psfs), [self.stage.error(psfs)])

    def _catch_up(self, psfs: np.ndarray, *, is_white: bool = False) -> None:
        if not is_white:
            self.stage.adopt_residuals(psfs)
        self.stage.update(psfs)

    def unexplained(self, fit: PatchFit) -> float:
        """Return the share of a perfect lens's misfit that this fit leaves.

        The margin is left fitted to the perfect lens, so call this last.
        """
        self.stage.update(psfs := self.psfs(fit.values * ~self._modes))
        perfect = self.stage.chi_square(psfs)
        return max(fit.chi_square - 1, 0) / max(perfect - 1, fit.chi_square - 1, 1e-9)

    def variances(self, fit: PatchFit) -> np.ndarray:
        """Return the variance that noise gives each unknown. Call it just after `polish`.

        The margin is unknown, and so tells nothing.
        """
        assert self._matrix is not None
        priors = self._chain.instrument.parameters.prior[self._free]
        seen = np.prod(self.stage.frame) / np.prod(self.stage.shape)
        information = self._matrix * seen + np.diag(priors**-2.0)
        variances = np.zeros(self._free.size)
        variances[self._free] = np.diag(solve(information, np.eye(priors.size)))
        return variances


def register(images: np.ndarray, reference: int, band: float) -> np.ndarray:
    """Return each image's shift from the reference, `[image, 2]`, in whole pixels along y and x.

    The correlation fades out beyond `band`, in cycles per pixel, since defocus turns the sign of
    higher frequencies.
    """
    shape = np.array(images.shape[1:])
    known = np.nan_to_num(images - np.nanmean(images, axis=(1, 2), keepdims=True))
    spectra = fft.rfft2(known * np.outer(*map(np.hanning, shape)))
    frequency = np.hypot(fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1]))
    products = spectra * spectra[reference].conj() * frequency * np.exp(-((frequency / band) ** 2))
    y, x = np.meshgrid(*(fft.fftfreq(n, 1 / n) for n in shape), indexing="ij")
    is_near = np.maximum(abs(y) / shape[0], abs(x) / shape[1]) <= MOST_SHIFT
    best = fft.irfft2(products, tuple(shape))[:, is_near].argmax(axis=1)
    return np.column_stack([y[is_near][best], x[is_near][best]])
