"""Undoing a camera's blur, such as a scintillator's, as far as the noise allows."""

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from distpr.detector.detector import Detector

FAINTEST = 0.15
"""Detail of which the blur passes less than this share is given up, and left as it is. So no
frequency is raised more than about fourfold along one axis."""


@cache
def sharpening_taps(blur: float) -> np.ndarray:
    """Return the filter along one axis that undoes a Gaussian blur, whose sigma is in pixels."""
    reach = int(np.ceil(10 * blur)) + 3
    passed = np.exp(-2 * (np.pi * blur * np.fft.rfftfreq(8 * reach)) ** 2)
    gain = 1 + (1 - passed) * passed**3 / (passed**4 + FAINTEST**4)
    taps = np.roll(np.fft.irfft(gain), reach)[: 2 * reach + 1]
    return taps / taps.sum()


def sharpening_gain(blur: float, frequency: np.ndarray) -> np.ndarray:
    """Return what those taps multiply frequencies by, which are in cycles a pixel."""
    taps = sharpening_taps(blur)
    return np.cos(2 * np.pi * frequency[..., None] * (np.arange(taps.size) - taps.size // 2)) @ taps


def mean_noise_gain(blur: float, differences: int = 0) -> float:
    """Return the factor on white noise's variance, or on that of so many differences along y."""
    if not blur:
        return 1.0
    taps = sharpening_taps(blur)
    along_y = np.square(np.diff(np.pad(taps, differences), differences)).sum()
    return float(np.square(taps).sum() * along_y / math.comb(2 * differences, differences))


@dataclass(frozen=True)
class SharpenedDetector(Detector):
    """A detector that undoes a Gaussian `blur`, whose sigma is in pixels."""

    blur: float = field(default=0.0, kw_only=True)

    def intensity(self, plane: int, rows: range) -> np.ndarray:
        """Return some rows `[y, x]` of a sharpened plane, with NaN where a pixel is of no use."""
        own = super().intensity(plane, rows)
        if not (self.blur and rows):
            return own
        from scipy import ndimage

        taps, uncounted = sharpening_taps(self.blur), replace(self, rejected=Counter())
        wider = range(max(rows.start - taps.size, 0), min(rows.stop + taps.size, self.shape[0]))
        image = Detector.intensity(uncounted, plane, wider)
        if (is_bad := np.isnan(image)).any():  # Their neighbours' mean stands in for them.
            total, count = ndimage.uniform_filter([np.nan_to_num(image), ~is_bad], 5, axes=(1, 2))
            image[is_bad] = np.where(count > 0.01, total / np.maximum(count, 0.01), np.nan)[is_bad]
        for axis in (0, 1):
            image = ndimage.correlate1d(image, taps, axis)
        return image[rows.start - wider.start : rows.stop - wider.start] + 0 * own
