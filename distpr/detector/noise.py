"""The detector's noise, and how large an error it alone would leave."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import lgamma

import numpy as np


@dataclass(frozen=True)
class Noise:
    """A pixel whose light is `I` has the variance `gaussian + quantum * (I + background)`.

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
        """An intensity that stands well clear of the noise."""
        return 10 * (self.dark_sigma + self.quantum)

    def in_units_of(self, intensity: float) -> "Noise":
        return Noise(
            self.gaussian / intensity**2,
            self.quantum / intensity,
            self.background / intensity,
            self.excess / intensity,
            self.estimated,
        )

    def expected_residual(self, amplitude: np.ndarray) -> np.ndarray:
        """The mean of `(amplitude - sqrt(max(measured, 0)))^2` where `amplitude` is the truth."""
        return np.interp(amplitude, *self._table)

    def scrutinise(self, model: np.ndarray, data: np.ndarray, measured: np.ndarray) -> np.ndarray:
        """For each line: the squared residual that noise alone would leave. Then, over the pixels
        that the model lights well above the noise: the same, the true one, and the data's norm."""
        data, expected = np.maximum(data, 0), self.expected_residual(model)
        lit = measured & (model**2 > self.bright)
        terms = expected * measured, expected * lit, (model - data) ** 2 * lit, data**2 * lit
        return np.array([term.sum(axis=1) for term in terms])

    @cached_property
    def without_excess(self) -> "Noise":
        return replace(self, excess=0.0)

    @cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        typical = np.sqrt(self.quantum + self.dark_sigma)
        amplitudes = typical * np.append(0, np.geomspace(1e-3, 1e3, 150))
        return amplitudes, np.array([self._mean_residual(each) for each in amplitudes])

    def _mean_residual(self, amplitude: float) -> float:
        light = amplitude**2
        shot = self.quantum * (light + self.background)
        if shot > 0 and (photons := shot / self.quantum**2) < 30:
            counts = np.arange(80)
            log_factorials = np.array([lgamma(count + 1) for count in counts])
            chances = np.exp(counts * np.log(photons) - photons - log_factorials)
            means, spread = counts * self.quantum - self.background, np.sqrt(self.gaussian)
        else:
            chances, means, spread = np.ones(1), np.array([light]), np.sqrt(self.gaussian + shot)
        deviates = np.linspace(-5, 5, 101)
        density = np.exp(-(deviates**2) / 2)
        measured = np.sqrt(np.maximum(means[:, None] - self.excess + spread * deviates, 0))
        return float(chances @ (amplitude - measured) ** 2 @ density / density.sum())


def noise_numbers(totals: np.ndarray, norm: float) -> dict[str, float]:
    """A result's figures, from the totals of `Noise.scrutinise`."""
    expected, lit_expected, lit_residual, lit_norm = totals
    squares = {"noise_error": expected / norm}
    if lit_norm > 0:
        squares["bright_error"] = lit_residual / lit_norm
        squares["bright_noise_error"] = lit_expected / lit_norm
    return {name: float(np.sqrt(value)) for name, value in squares.items()}
