"""A filter that passes only noise, adapted to each window so that it needs no bad pixel."""

from functools import cache

import numpy as np

CUTOFF = 0.54
"""In cycles a pixel: the radius of the disc of frequencies that the light may fill."""
REGULARISATION = 3e-5
"""What a change of the taps costs, beside the light that it lets through. With less, the filters
grow so rough that few of them stay under `MOST_LEAK`."""
MOST_BAD = 48
"""The most bad pixels among a window's 256. The frequencies outside the disc leave no freedom for
more."""
MOST_LEAK = 3e-4
"""The share of the light's variance that a filter may pass. Up to about 1e5 photons in a pixel
that stays below the noise, and a tenth of the pixels may be bad."""


def filter_around_gaps(windows: np.ndarray, taps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the filter's output for each window `[n, y, x]` with NaN, and the light under it.

    The filter starts as the outer product of `taps`. It is made zero on the bad pixels by the
    change that lets least light through, and scaled so that it passes white noise unchanged.
    Windows where that fails give NaN.
    """
    nominal, (light, inverse) = np.outer(taps, taps).ravel(), _covariance(len(taps))
    pixels = windows.reshape(len(windows), -1)
    filters = np.full(pixels.shape, np.nan)
    for row, window in zip(filters, pixels, strict=True):
        (bad,) = np.nonzero(np.isnan(window))
        if len(bad) <= MOST_BAD:
            row[:] = (
                nominal - np.linalg.solve(inverse[np.ix_(bad, bad)], nominal[bad]) @ inverse[bad]
            )
    filters /= np.linalg.norm(filters, axis=1, keepdims=True)
    filters[((filters @ light) * filters).sum(axis=1) > MOST_LEAK] = np.nan
    good, pixels = ~np.isnan(pixels), np.nan_to_num(pixels)
    means = pixels.sum(axis=1, keepdims=True) / np.maximum(good.sum(axis=1, keepdims=True), 1)
    return (filters * (pixels - means)).sum(axis=1), (filters**2 * pixels).sum(axis=1)


@cache
def _covariance(width: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the light's covariance between the pixels of a window, and its regularised inverse.

    The light's spectrum is taken to fall evenly to the cutoff, as a round pupil's nearly does.
    """
    frequencies = np.linspace(-CUTOFF, CUTOFF, 129)
    power = np.maximum(1 - np.hypot(frequencies[:, None], frequencies) / CUTOFF, 0) ** 2
    waves = np.cos(2 * np.pi * np.outer(np.arange(width), frequencies))
    by_lag = waves @ power @ waves.T / power.sum()
    y, x = np.indices((width, width)).reshape(2, -1)
    light = by_lag[abs(y[:, None] - y), abs(x[:, None] - x)]
    return light, np.linalg.inv(light + REGULARISATION * np.eye(width**2))
