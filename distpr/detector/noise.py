"""The detector's noise, and how large an error it alone would leave."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import lgamma
from typing import NamedTuple

import numpy as np

FEW_PHOTONS = 30
"""Below this mean a count is taken from Poisson's distribution, and above it from a Gaussian."""
GAIN_TOLERANCE = 2.0
"""The factor between a measured and a stated variance that neither chance nor a misfit explains.
A gain for the wrong depth of bits is off by 4 or 16."""

_COUNTS = np.arange(80)  # Far into the tail, for a mean of up to `FEW_PHOTONS`.
_LOG_FACTORIALS = np.array([lgamma(count + 1) for count in _COUNTS])
_DEVIATES = np.linspace(-5, 5, 101)  # In sigmas, beyond which a Gaussian adds nothing.
_DENSITY = np.exp(-(_DEVIATES**2) / 2)


@dataclass(frozen=True)
class Noise:
    """A detector's noise: light `I` has the variance `gaussian + quantum * (I + background)`.

    `quantum` is what one photon adds, the inverse of the gain; zero means no photon noise.
    The pixel reads `excess` too low, where too much background was subtracted.
    """

    gaussian: float
    quantum: float = 0.0
    background: float = 0.0
    excess: float = 0.0
    estimated: bool = False

    @property
    def dark_sigma(self) -> float:
        """The standard deviation of a pixel without light."""
        return float(np.sqrt(self.gaussian + self.quantum * self.background))

    @property
    def bright(self) -> float:
        """An intensity well clear of the noise: ten photons, plus ten of a dark pixel's sigmas."""
        return 10 * (self.dark_sigma + self.quantum)

    def in_units_of(self, intensity: float) -> "Noise":
        """Return the same noise for data that is divided by this intensity."""
        return Noise(
            gaussian=self.gaussian / intensity**2,
            quantum=self.quantum / intensity,
            background=self.background / intensity,
            excess=self.excess / intensity,
            estimated=self.estimated,
        )

    def expected_residual(self, amplitude: np.ndarray) -> np.ndarray:
        """Return the mean of `(amplitude - sqrt(max(measured, 0)))^2`, for true amplitudes."""
        return np.interp(amplitude, *self._table)

    def residual_sums(
        self, model: np.ndarray, data: np.ndarray, measured: np.ndarray
    ) -> np.ndarray:
        """Return sums `[4, line]` that compare a fit's residual with the noise.

        `model` and `data` are amplitudes `[line, pixel]`, and `measured` is a mask. The first sum
        is the squared residual that noise alone would leave. The others are over the pixels that
        the model lights well above the noise: that same residual, the true one, and the data's
        squared norm.
        """
        data, expected = np.maximum(data, 0), self.expected_residual(model)
        lit = measured & (model**2 > self.bright)
        terms = expected * measured, expected * lit, (model - data) ** 2 * lit, data**2 * lit
        return np.array([term.sum(axis=1) for term in terms])

    @cached_property
    def without_excess(self) -> "Noise":
        return replace(self, excess=0.0)

    @cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        """Amplitudes from far below the noise to far above it, and the mean residual of each."""
        typical = np.sqrt(self.quantum + self.dark_sigma)
        amplitudes = typical * np.append(0, np.geomspace(1e-3, 1e3, 150))
        return amplitudes, np.array([self._mean_residual(each) for each in amplitudes])

    def _mean_residual(self, amplitude: float) -> float:
        """Return `expected_residual` for one amplitude, by summing over both kinds of noise."""
        light = amplitude**2
        shot = self.quantum * (light + self.background)
        if shot > 0 and (photons := shot / self.quantum**2) < FEW_PHOTONS:
            chances = np.exp(_COUNTS * np.log(photons) - photons - _LOG_FACTORIALS)
            means, spread = _COUNTS * self.quantum - self.background, np.sqrt(self.gaussian)
        else:
            chances, means, spread = np.ones(1), np.array([light]), np.sqrt(self.gaussian + shot)
        measured = np.sqrt(np.maximum(means[:, None] - self.excess + spread * _DEVIATES, 0))
        return float(chances @ (amplitude - measured) ** 2 @ _DENSITY / _DENSITY.sum())


class GainCheck(NamedTuple):
    """A header's gain beside the noise that the images show.

    Attributes:
        ratio: the measured variance of typical light, over the one that the gain gives.
        shown: the gain that the images show, over the header's.
    """

    ratio: float
    shown: float

    @classmethod
    def of(cls, stated: float, dark: float, quantum: float, light: np.ndarray) -> "GainCheck":
        """Compare the `stated` quantum with a measured variance, `dark + quantum * light`.

        `light` is a sample of the pixels. The two are compared where most of it lies.
        """
        light = light[light > 0]
        level = float(light @ light / light.sum()) if light.size else 0.0
        ratio = (dark + quantum * level) / max(dark + stated * level, 1e-300)
        return cls(ratio if level else 1.0, stated / max(quantum, 1e-300))

    @property
    def is_usable(self) -> bool:
        """Whether it may fix the photon noise. A gain far too high makes noise look like detail."""
        return self.ratio <= GAIN_TOLERANCE

    def notes(self, gain: float) -> list[str]:
        """Return a note if the noise contradicts the header's `gain`."""
        text = f"The noise contradicts the header's gain of {gain:.4g}: the images show"
        if not self.is_usable:
            return [
                f"{text} {self.ratio:.3g} times its variance, as from a gain of "
                f"{gain * self.shown:.2g}. So it was not used, and the noise was measured. To "
                "insist on it, give images.gain."
            ]
        if self.ratio < 1 / GAIN_TOLERANCE:
            return [
                f"{text} only {self.ratio:.2g} of its variance. It still fixed the photon noise, "
                "so the chi-square is low and the verdict mild. If it is wrong, give images.gain."
            ]
        return []


def noise_numbers(totals: np.ndarray, norm: float) -> dict[str, float]:
    """Return a result's figures on noise, from the totals of `Noise.residual_sums`.

    `norm` is the squared norm of all measured amplitudes.
    """
    expected, lit_expected, lit_residual, lit_norm = totals
    squares = {"noise_error": expected / norm}
    if lit_norm > 0:
        squares["bright_error"] = lit_residual / lit_norm
        squares["bright_noise_error"] = lit_expected / lit_norm
    return {name: float(np.sqrt(value)) for name, value in squares.items()}
