"""Noise at a given signal-to-noise ratio, `20 log10(|images| / |noise|)` in decibels."""

from collections.abc import Callable, Iterator

import numpy as np

from distpr.scenes.camera import Camera

Keys = dict[str, float]
"""The keys of `[images]` that state the noise."""


def _rows(
    camera: Camera, images: list[np.ndarray], seed: int
) -> Iterator[tuple[np.ndarray, np.random.Generator]]:
    """Each row has its own generator, so the noise does not depend on the ranks."""
    for plane, image in enumerate(images):
        for number, row in zip(camera.rows.mine, image, strict=True):
            yield row, np.random.default_rng([seed, plane, number])


def _total(camera: Camera, images: list[np.ndarray], power: int) -> float:
    return float(sum(camera.rows.total((image**power).sum(axis=1)) for image in images))


def _noise_energy(camera: Camera, images: list[np.ndarray], snr: float) -> float:
    return _total(camera, images, 2) / 10 ** (snr / 10)


def add_gaussian(camera: Camera, images: list[np.ndarray], snr: float, seed: int) -> Keys:
    sigma = np.sqrt(_noise_energy(camera, images, snr) / (len(images) * camera.size**2))
    for row, generator in _rows(camera, images, seed):
        row += sigma * generator.standard_normal(row.size)
    return {"sigma": float(sigma)}


def add_filtered_gaussian(camera: Camera, images: list[np.ndarray], snr: float, seed: int) -> Keys:
    """Luke, Burke and Lyon's noisy case. The stated sigma is what the filter lets through."""
    clean = [image.copy() for image in images]
    add_gaussian(camera, images, snr, seed)
    images[:] = map(camera.filtered, images)
    errors = [after - before for after, before in zip(images, clean, strict=True)]
    return {"sigma": float(np.sqrt(_total(camera, errors, 2) / len(images)) / camera.size)}


def add_poisson(camera: Camera, images: list[np.ndarray], snr: float, seed: int) -> Keys:
    """A pixel's variance is its intensity over the gain, so the gain sets the ratio."""
    gain = _total(camera, images, 1) / _noise_energy(camera, images, snr)
    for row, generator in _rows(camera, images, seed):
        row[:] = generator.poisson(gain * row) / gain
    return {"gain": gain}


NOISES: dict[str, Callable[[Camera, list[np.ndarray], float, int], Keys]] = {
    "none": lambda camera, images, snr, seed: {},
    "gaussian": add_gaussian,
    "filtered-gaussian": add_filtered_gaussian,
    "poisson": add_poisson,
}
