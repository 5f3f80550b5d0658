"""Tests of the holograms themselves, whatever a solver has made of them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from distpr.holography.annealing import Estimate, PriorChoice, anneal, clear_beam, iterate
from distpr.holography.trials import PADDING
from distpr.holography.window import Window
from distpr.precision import SINGLE
from distpr.solvers.loop import run_recipe

SHORT_FIT = "fista:20"
"""The recipe that tests whether planes agree. It fits what the planes determine well, and leaves
what would take a huge wave to explain."""
FINEST = 0.35
"""The frequency, in cycles a pixel along both axes, beyond which images hold mostly noise."""
WHITE_SHARE = 0.7
"""A plane is noise if the level of its finest detail accounts for this share of its variance."""
NOISIER = 9.0
"""That level must also be this many times the quietest plane's, as a variance."""
AGREEING = 0.05
"""The `Checks.disagreement` of sound planes: twice the most that simulated sound pairs reach."""
DISAGREEING = 0.2
"""A `Checks.disagreement` that most wrong pairs exceed."""
OFFSET_SHARES = 0.5, 0.9
"""The camera offsets that are tried, as shares of the darkest pixels' light."""
LEAST_OFFSET = 0.05
"""An offset is sought only if the darkest pixels differ from both zero and the mean by this share
of the mean light."""
OFFSET_GAIN = 0.75
"""An offset is reported if subtracting it cuts the cost to this share."""
OFFSET_ROUNDS = 4
"""Of annealing, for each offset that is tried. Costs are only compared, so a rough fit serves."""
OFFSET_ITERATIONS = 20
"""Then so many iterations follow under the tuned prior, which makes the costs comparable."""


@dataclass(frozen=True)
class Checks:
    """Tests on a window of the holograms. Each is worked out on demand, and is collective."""

    window: Window

    @cached_property
    def _amplitudes(self) -> np.ndarray:
        return np.sqrt(np.maximum(np.nan_to_num(self.window.images, nan=1.0), 0))

    @cached_property
    def _floors(self) -> np.ndarray:
        """For each plane, the variance of white noise that has the power of its finest detail."""
        y, x = (abs(np.fft.fftfreq(length)) >= FINEST for length in self._amplitudes.shape[1:])
        if not (y.any() and x.any()):
            return np.zeros(len(self._amplitudes))
        return np.array([_power(each)[np.ix_(y, x)].mean() for each in self._amplitudes])

    @cached_property
    def most_noise_error(self) -> float:
        """A bound on the error that noise leaves, for images whose noise is unknown."""
        return float(np.sqrt(self._floors.min()))

    @cached_property
    def plane_of_noise(self) -> int | None:
        """The index of the one plane that is white noise far above another's noise, or None."""
        floors, variances = self._floors, self._amplitudes.var(axis=(1, 2))
        is_noise = (floors > WHITE_SHARE * variances) & (floors > NOISIER * floors.min())
        return int(is_noise.argmax()) if is_noise.sum() == 1 else None

    @cached_property
    def disagreement(self) -> float | None:
        """How far the planes disagree: about 0 for those of one wave, and 1 for unrelated ones.

        Two planes can be fitted whatever they show, but for the frequencies at which one is the
        other's Talbot image. A short fit leaves just those. Its residual is set beside that for
        noise, and that for a plane and a displaced copy of it. None if those two are alike, so that
        the planes cannot be told from unrelated ones.
        """
        periodic = self._disagreement(1.0)
        if periodic is not None and periodic <= AGREEING:
            return periodic
        found = periodic, self._disagreement(PADDING)  # Fringes may cross the window's edges.
        return min((each for each in found if each is not None), default=None)

    def _disagreement(self, padding: float) -> float | None:
        """Return the disagreement for one padding of the window."""
        window, shape = self.window, self.window.images.shape
        busiest = window.images[self._amplitudes.var(axis=(1, 2)).argmax()]
        steps = np.array(shape[1:]) // (len(window.images) + 1)
        unrelated = np.array([np.roll(busiest, plane * steps, (0, 1)) for plane in range(shape[0])])
        found, of_unrelated, of_noise = (
            self._fine_residual(replace(window, images=each), padding)
            for each in (window.images, unrelated, self._noise_alone)
        )
        is_inconclusive = of_unrelated <= 2 * of_noise
        if is_inconclusive:
            return None
        return (found - of_noise) / (of_unrelated - of_noise)

    @cached_property
    def _noise_alone(self) -> np.ndarray:
        """Images `[plane, y, x]` that hold only noise like that of the holograms.

        Each plane's pixels are shuffled, which keeps the skew of few photons, and scaled down.
        """
        floors = np.minimum(self._floors, NOISIER * self._floors.min())
        shares = np.sqrt(floors / np.maximum(self._amplitudes.var(axis=(1, 2)), 1e-30)).clip(0, 1)
        departures = (self._amplitudes**2 - 1).reshape(len(shares), -1)
        shuffled = np.random.default_rng(0).permuted(departures, axis=1)
        return (1 + shares[:, None] * shuffled).reshape(self._amplitudes.shape)

    def _fine_residual(self, window: Window, padding: float) -> float:
        """Return the power of the residual after a short fit, without the lowest frequencies.

        Their phase is slow to fit even in sound planes.
        """
        planes, size = window.load(padding), window.binning
        x = run_recipe(planes.plain_task, SHORT_FIT, planes.plane_wave(1.0)).x
        y, z = (np.fft.fftfreq(length) / size for length in window.images.shape[1:])
        turn = np.ptp(window.places[:, 0]) * planes.spectrum.medium.phase_rate(y[:, None], z)
        total = 0.0
        for image, data in zip(planes.images, window.images, strict=True):
            model = planes.measurements.unit * planes.moduli(image, x)
            residual = np.nan_to_num(model - np.sqrt(np.maximum(data, 0)))
            total += _power(residual)[abs(turn) > np.pi / 2].sum()
        return float(total)

    def offset(self, tuned: Estimate | None) -> float | None:
        """Return a camera offset whose removal fits much better, as a share of the mean light.

        None if there is no such offset.
        """
        darkest = float(np.nanquantile(self.window.images, 1e-3))  # Beyond a few dead pixels.
        if darkest < LEAST_OFFSET or darkest > 1 - LEAST_OFFSET:
            return None
        offsets = darkest * np.array([0, *OFFSET_SHARES])
        costs = np.array([self._cost_without(offset, tuned) for offset in offsets])
        return float(offsets[costs.argmin()]) if costs.min() < OFFSET_GAIN * costs[0] else None

    def _cost_without(self, offset: float, tuned: Estimate | None) -> float:
        """Return the cost of a short fit with an offset subtracted, over that of a clear beam.

        It is relative because the contrast grows with the offset that is taken away.
        """
        window = self.window
        images = (window.images - offset) / (1 - offset)
        padding = window.medium.padding if window.is_whole else PADDING
        rough = replace(window.planner, precision=SINGLE)
        planes = replace(window, images=images, noise=None, planner=rough).load(padding)
        estimate = anneal(
            planes,
            clear_beam(planes, tuned.choice if tuned else PriorChoice()),
            rounds=OFFSET_ROUNDS,
        )
        if tuned is not None:
            alike = replace(
                estimate, scatter=tuned.scatter / (1 - offset), is_convex=tuned.is_convex
            )
            estimate = iterate(planes, alike, iterations=OFFSET_ITERATIONS)
        return estimate.value / planes.clear_beam_cost


def _power(image: np.ndarray) -> np.ndarray:
    """Return the power spectrum, on the scale of a variance. A taper keeps the edges out of it."""
    taper = np.outer(*(np.hanning(length + 2)[1:-1] ** 0.5 for length in image.shape))
    return abs(np.fft.fft2((image - image.mean()) * taper)) ** 2 / (taper**2).sum()
