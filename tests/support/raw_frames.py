"""Frames of counts, and what the calibration leaves out of them."""

import numpy as np
from detector_files import light

from distpr.detector.calibration import calibrate
from distpr.parallel.communicator import Communicator
from distpr.schema.images import ImageKeys


def spots(random, peak=2e4, planes=5, size=64, aberration=0.3):
    """A star through focus, by NumPy's FFT, at 2 to 4 pixels for each lambda / D."""
    y, x = (np.indices((size, size)) - size // 2) / (size / random.uniform(4, 8))
    terms = np.array([x * y, x * x - y * y, x * (x * x + y * y), y * (x * x + y * y)])
    phase = np.tensordot(random.normal(0, 2 * aberration, 4), terms, 1)
    defocus = np.linspace(-1, 1, planes)[:, None, None] * random.uniform(2, 8) * (x * x + y * y)
    fields = np.fft.fft2((np.hypot(y, x) <= 1) * np.exp(1j * (phase + defocus)))
    images = np.fft.fftshift(abs(fields) ** 2, axes=(1, 2))
    return peak * images / images.max()


def calibrated(images, comm=None, **keys):
    keys = ImageKeys(images=images, **keys)
    return calibrate(keys, keys.images.frame, comm or Communicator(), find_background=False, band=9)


def left_out(images, **keys):
    return np.isnan(light(calibrated(images, **keys).detector.keys))


def speckles(random, peak=1e6, size=64, dimensions=2, phases=(0, 0.5, 3)):
    """The pattern `[plane, y, x]` of a random object, oversampled 2.5 to 6 times."""
    places = np.indices((size,) * dimensions) - size // 2
    radii = size / 2 / random.uniform(2.5, 6, dimensions)
    scaled = abs(places.T / radii).T
    inside = (scaled.max(axis=0) if random.random() < 0.5 else np.hypot.reduce(scaled)) <= 1
    phase = random.choice(phases) * random.normal(size=inside.shape)
    field = np.fft.fftn(inside * random.uniform(0.2, 1, inside.shape) * np.exp(1j * phase))
    images = np.fft.fftshift(abs(field) ** 2).reshape(-1, size, size)
    return peak * images / images.max()


def fringes(random, level=5e3, planes=4, size=64):
    """Holograms of a few discs that absorb and delay the light, by Fresnel's propagator."""
    (y, x), wave = np.indices((size, size)), np.ones((size, size), complex)
    for row, column, radius in random.uniform([0, 0, 2], [size, size, 8], (5, 3)):
        inside = np.hypot(y - row, x - column) < radius
        wave[inside] *= random.uniform(0, 1) * np.exp(1j * random.uniform(0, 1.5))
    squares = np.add.outer(*[np.fft.fftfreq(size) ** 2] * 2)
    distances = random.uniform(2, 30) * np.arange(1, planes + 1)[:, None, None]
    spectra = np.fft.fft2(wave) * np.exp(-(1j * np.pi * distances + 8) * squares)
    return level * abs(np.fft.ifft2(spectra)) ** 2
