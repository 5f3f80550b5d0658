"""The three pupils of Li and Zhou, section 6.1, with the RMS phases that they state.

They give no more than those, so the obscuration, the turbulence and the segments' errors are ours.
"""

from functools import cache

import numpy as np

from distpr.optics.apertures import annulus
from distpr.simulations.phases import segment_errors, turbulence
from distpr.simulations.wavefront import PupilFunction, WavefrontScene

DEFOCUS = (-3 / 16, 3 / 16)
"""In waves at the rim. The paper's 3 waves are on a coordinate that spans the grid with [-1/2,
1/2], and so is 1/4 at the rim."""
OBSCURATION = 0.3
"""The annulus's inner radius over its outer one."""


def annular(y: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The annular pupil, with 0.1 waves RMS of Mahajan's 13th annular polynomial."""
    e6, e8, e10 = (1 - OBSCURATION**power for power in (6, 8, 10))
    norm = np.sqrt((16 * e10 - 15 * e8**2 / e6) / (1 - OBSCURATION**2))
    mode = np.sqrt(10) * (4 * (x * x + y * y) - 3 * e8 / e6) * 2 * x * y / norm
    return annulus(y, x, OBSCURATION), 2 * np.pi * 0.1 * mode


def with_rms(pupil: PupilFunction, waves: float) -> PupilFunction:
    """Return the pupil with its phase shifted to zero mean, and scaled to `waves` RMS."""

    @cache
    def mean_and_spread() -> tuple[float, float]:
        axis = np.linspace(-1, 1, 257)
        inside, phase = pupil(axis[:, None], axis)
        return phase[inside].mean(), phase[inside].std()

    def scaled(y: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        (inside, phase), (mean, spread) = pupil(y, x), mean_and_spread()
        return inside, (phase - mean) * (2 * np.pi * waves / spread)

    return scaled


def turbulent(y: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A disc with a turbulent phase, not yet scaled."""
    return annulus(y, x), turbulence(y, x, seed=0)


def segmented(y: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Eighteen misaligned hexagons, whose phase is not yet scaled."""
    return segment_errors(y, x, seed=0)


ANNULAR = WavefrontScene("an annulus with one annular Zernike mode", 128, DEFOCUS, annular)
VON_KARMAN = WavefrontScene(
    "von Karman turbulence on a disc", 128, DEFOCUS, with_rms(turbulent, 0.19)
)
EIGHTEEN_SEGMENT = WavefrontScene(
    "eighteen hexagonal segments, each misaligned", 1024, DEFOCUS, with_rms(segmented, 0.21)
)
