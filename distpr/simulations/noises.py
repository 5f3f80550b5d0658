"""Noise at a given signal-to-noise ratio, `20 log10(|images| / |noise|)` in decibels."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from distpr.errors import InputError
from distpr.simulations.scene import Exposure, SplitPlanes

Keys = dict[str, float]
"""The keys of `[images]` that state the noise."""


def _rows(images: SplitPlanes, seed: int) -> Iterator[tuple[np.ndarray, np.random.Generator]]:
    """Yield each of this rank's rows with a random generator of its own.

    So the noise does not depend on the number of ranks.
    """
    for plane, image in enumerate(images.planes):
        for number, row in zip(images.rows.mine, image, strict=True):
            yield row, np.random.default_rng([seed, plane, number])


def _mean(images: SplitPlanes, power: int) -> float:
    """Return the mean of the pixels' values to a power, over all planes and ranks."""
    total = sum(images.rows.total((image**power).sum(axis=1)) for image in images.planes)
    return float(total / len(images.planes) / math.prod(images.shape))


def _variance(images: SplitPlanes, snr: float) -> float:
    """Return the noise's mean variance for a signal-to-noise ratio in decibels."""
    return _mean(images, 2) / 10 ** (snr / 10)


def add_gaussian(exposure: Exposure, snr: float, seed: int) -> Keys:
    """Add white Gaussian noise to the images in place, and return the key that states it."""
    sigma = math.sqrt(_variance(exposure.images, snr))
    for row, generator in _rows(exposure.images, seed):
        row += sigma * generator.standard_normal(row.size)
    return {"sigma": sigma}


def add_filtered_gaussian(exposure: Exposure, snr: float, seed: int) -> Keys:
    """Add Gaussian noise, then low-pass filter the images, as Luke, Burke and Lyon do.

    The returned sigma is the RMS error that remains after the filter.
    """
    if exposure.filtered is None:
        raise InputError("Only a wavefront's noise can be filtered. Use --noise gaussian.")
    planes = exposure.images.planes
    errors = [-image for image in planes]
    add_gaussian(exposure, snr, seed)
    for image, error in zip(planes, errors, strict=True):
        image[:] = exposure.filtered(image)
        error += image
    return {"sigma": math.sqrt(_mean(replace(exposure.images, planes=errors), 2))}


def add_poisson(exposure: Exposure, snr: float, seed: int) -> Keys:
    """Replace the images by draws with photon noise, and return the key that states it.

    A pixel's variance is its intensity over the gain, so the gain sets the ratio.
    """
    gain = _mean(exposure.images, 1) / _variance(exposure.images, snr)
    for row, generator in _rows(exposure.images, seed):
        row[:] = generator.poisson(gain * row) / gain
    return {"gain": gain}


NOISES: dict[str, Callable[[Exposure, float, int], Keys]] = {
    "none": lambda exposure, snr, seed: {},
    "gaussian": add_gaussian,
    "filtered-gaussian": add_filtered_gaussian,
    "poisson": add_poisson,
}
