"""A model beside its stamps: how far apart they are, against the noise and against the light."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from distpr.detector.stamps import Stamp
from distpr.wavefront.chain.chain import Prediction

LIT = 1.0
"""A pixel with fewer standard deviations of the source's light counts as dark."""
UNEXPLAINED = 5
"""A pixel whose residual exceeds so many standard deviations counts as lit."""
LEAST_DARK = 200
"""The fewest dark pixels that tell the noise level. So many give it to a tenth."""
BLOTCH = 8
"""The width in pixels of the squares over which the background's residual is averaged."""
NOISE_TOLERANCE = 0.05
"""The share by which a measured or a stated variance may well be off."""


@dataclass(frozen=True)
class Comparison:
    """Sums over the pixels in use, for each stamp.

    Attributes:
        chi_squares: of the residual over its standard deviation, squared.
        signals: the same for the source's light.
        lit_chi_squares, lit_pixels: over those alone that the source lights.
        blotches: the chi-square of `uneven_ground`, where that was asked for.
    """

    chi_squares: np.ndarray
    pixels: np.ndarray
    signals: np.ndarray
    lit_chi_squares: np.ndarray
    lit_pixels: np.ndarray
    blotches: float = 0.0

    @classmethod
    def of(cls, stamps: Sequence[Stamp], predicted: Mapping[int, Prediction]) -> "Comparison":
        """Compare each predicted stamp with its data. The other stamps get sums of zero."""
        sums = np.zeros((5, len(stamps)))
        for number, prediction in predicted.items():
            stamp, model = stamps[number], prediction.model
            is_used = stamp.used_weights > 0
            weights = is_used / stamp.variance(model)
            squares = (stamp.intensity - model) ** 2 * weights
            signals = prediction.signal**2 * weights
            # Light that the model lacks altogether is no reason to call a pixel dark.
            is_lit = (signals > LIT**2) | (squares > UNEXPLAINED**2)
            terms = squares, is_used, signals, squares[is_lit], is_lit
            sums[:, number] = [term.sum() for term in terms]
        return cls(*sums)

    @property
    def reduced(self) -> float:
        """The reduced chi-square, with no allowance for the unknowns."""
        return float(self.chi_squares.sum() / max(self.pixels.sum(), 1))

    @property
    def noise_level(self) -> float:
        """The dark pixels' reduced chi-square, kept between 1 and 2.

        A fixed pattern or a blotchy sky raises it over 1, and says nothing against the model of the
        source.
        """
        dark = (self.pixels - self.lit_pixels).sum()
        level = (self.chi_squares - self.lit_chi_squares).sum() / max(dark, 1)
        return float(np.clip(level, 1, 2)) if dark >= LEAST_DARK else 1.0

    @property
    def excess(self) -> float:
        """The lit pixels' chi-square, beyond what noise could explain."""
        pixels = self.lit_pixels.sum()
        # Allow two standard deviations of a chi-square with so many degrees of freedom.
        noise = self.noise_level * (pixels * (1 + NOISE_TOLERANCE) + 2 * np.sqrt(2 * pixels))
        return max(float(self.lit_chi_squares.sum() - noise), 0.0)

    @property
    def misfit(self) -> float:
        """The share of the light, in standard deviations, that the model misses."""
        return float(np.sqrt(self.excess / max(self.signals.sum(), 1e-300)))

    def exceeds_noise(self, share: float = 0.0) -> bool:
        """Return whether the `excess` is more than `share` for each lit pixel."""
        return self.excess > share * self.lit_pixels.sum()

    @property
    def lit_reduced(self) -> float:
        """The reduced chi-square where it matters for the wavefront."""
        return self.noise_level + self.excess / max(float(self.lit_pixels.sum()), 1)


def uneven_ground(stamps: Sequence[Stamp], predicted: Mapping[int, Prediction]) -> float:
    """Return the chi-square that blotches add to the dark pixels, beyond what chance allows.

    It is faint in each pixel, but a pupil's rim can throw light to mimic it. Noise that is only
    larger than was thought adds nothing here, since it averages away within a square.
    """
    found = expected = squares = 0.0
    for number, prediction in predicted.items():
        stamp = stamps[number]
        is_dark = prediction.signal**2 <= LIT**2 * stamp.variance(prediction.model)
        is_dark &= stamp.used_weights > 0
        deviates = stamp.deviates(prediction.model) * is_dark
        height, width = np.array(deviates.shape) // BLOTCH
        maps = np.array([deviates, deviates**2, is_dark])[:, : height * BLOTCH, : width * BLOTCH]
        sums, powers, counts = maps.reshape(3, height, BLOTCH, width, BLOTCH).sum(axis=(2, 4))
        is_used = counts > BLOTCH
        of_means = sums[is_used] ** 2 / counts[is_used]
        found, squares = found + of_means.sum(), squares + is_used.sum()
        expected += ((powers[is_used] - of_means) / (counts[is_used] - 1)).sum()
    return max(0.0, found - expected * (1 + 3 * np.sqrt(2 / max(squares, 1))))
