"""Objects whose patterns the search must solve, and how alike two of them are."""

import numpy as np
from patterns import forward
from scipy.ndimage import fourier_gaussian

import distpr


def two_parts(shape=(32, 32)):
    """A strained triangle beside a fainter disc."""
    y, x = (np.indices(shape).T - np.array(shape) // 2).T
    triangle = (y >= -5) & (x >= -5) & (y + 1.3 * x <= -2)
    disc = np.hypot(y - 3, x - 3.4) < 2.4
    return triangle * np.exp(0.03j * (y * y + x * y)) + 0.6 * disc


def blurred(intensity, sigmas):
    return np.fft.ifftn(fourier_gaussian(np.fft.fftn(intensity), sigmas)).real


def counted(intensity, photons=1e7):
    return np.random.default_rng(0).poisson(abs(intensity) * photons / intensity.sum())


def likeness(found, truth):
    """Of the moduli, at the best whole shift and twin."""
    a, b = (np.fft.fftn(abs(each) - abs(each).mean()) for each in (found, truth))
    peak = max(np.fft.ifftn(each * b.conj()).real.max() for each in (a, a.conj()))
    return peak * a.size / np.linalg.norm(a) / np.linalg.norm(b)


def noisy_problem(shape=(32, 32), **keys):
    return distpr.Diffraction(counted(abs(forward(two_parts(shape))) ** 2), **keys)


def finely_sampled(size=256):
    """A smooth, bent bar of 20 pixels, and its pattern with a peak of 250."""
    y, x = np.indices((size, size)) - size // 2
    truth = np.exp(-(((x - 4 * np.sin(y / 4) - y * y / 40) / 2) ** 2) - (y / 10) ** 8)
    intensity = abs(forward(truth)) ** 2
    return truth, 250 * intensity / intensity.max()
