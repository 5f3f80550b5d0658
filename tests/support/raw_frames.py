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
