"""Morozov's discrepancy principle: comparing the residual with what the noise explains."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from distpr.detector.noise import Noise
from distpr.fitting.terms import ImageTerm
from distpr.fitting.weighing import Map, Variance

SAMPLES_PER_LINE = 128
"""The most pixels of a line that `error_from_data` reads, since a rough sum will do."""
REACH = 2.5
"""The factor by which the data may understate the error that noise leaves, if photons are few."""


@dataclass(frozen=True)
class ChiSquare:
    """The residual over the noise's variance. Implements `solvers.interfaces.Discrepancy`.

    The ratio is `sum w (model - data)^2 / sum w variance`. The variance is taken from the data and
    `w` is its inverse by the model, so the truth has the ratio 1 however few the photons. Under
    Gaussian noise this is (33) of Soulez et al.

    `factor` is Morozov's tau. `bright` is the model's intensity, in the solver's units, above which
    a pixel counts as bright.
    """

    images: Sequence[ImageTerm]
    variances: Sequence[Variance]
    bright: float
    factor: float
    reach: float
    waits: bool

    def ratio(self, x: np.ndarray) -> float:
        """Return the ratio over all pixels or over the bright ones, whichever is larger.

        In a mostly dark frame, the noise could hide the bright pixels' misfit.
        """
        planes = zip(self.images, self.variances, strict=True)
        sums = np.sum([self._sums(x, *plane) for plane in planes], axis=0)
        found, expected, lit_found, lit_expected = self.images[0].lines.total(sums)
        # The bright pixels may be few, so allow two standard deviations of their chi-square.
        chance = 2 * np.sqrt(2 * abs(lit_expected)) + 1
        return float(max(found / expected, lit_found / (lit_expected + chance))) / self.factor**2

    def of_planes(self, x: np.ndarray) -> np.ndarray:
        """Return each plane's numerator and denominator of the ratio, as `[2, plane]`."""
        planes = zip(self.images, self.variances, strict=True)
        return self.images[0].lines.total(np.array([self._sums(x, *each)[:2] for each in planes])).T

    def _sums(self, x: np.ndarray, image: ImageTerm, variance: Variance) -> np.ndarray:
        """Return `[4, line]`: the ratio's two sums over all pixels, then over the bright ones."""
        sums = np.zeros((4, len(image.lines.mine)))

        def visit(model: np.ndarray, start: int, stop: int) -> None:
            dark, quantum = (_lines(each, start, stop) for each in variance)
            data = image.data.amplitudes[start:stop]
            data, model = data * abs(data), model**2
            weights = image.data.is_measured(start, stop) / (dark + quantum * (model + quantum))
            terms = weights * (model - data) ** 2, weights * (dark + quantum * data)
            lit = model > self.bright
            sums[:, start:stop] = [np.nansum(each * part, 1) for part in (1, lit) for each in terms]

        image.look_at_moduli(x, visit)
        return sums


def _lines(values: Map, start: int, stop: int) -> Map:
    return values[start:stop] if isinstance(values, np.ndarray) else values


def error_from_data(images: Sequence[ImageTerm], noise: Noise, norm: float) -> float:
    """Roughly the error that noise leaves, with the data in the place of the truth."""
    lines = images[0].lines
    sums = np.zeros(len(lines.mine))
    for image in images:
        step = 1 + image.data.amplitudes.shape[1] // SAMPLES_PER_LINE
        amplitudes, weights = image.data.amplitudes[:, ::step], image.data.weights[:, ::step]
        sums += step * (noise.expected_residual(amplitudes) * (weights > 0)).sum(axis=1)
    return float(np.sqrt(lines.total(sums) / norm))
