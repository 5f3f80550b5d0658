"""A smooth wave, and its holograms by plain NumPy."""

import h5py
import numpy as np
from reference import complex_noise
from scipy.ndimage import gaussian_filter

import distpr

WAVELENGTH, PIXEL = 0.5e-6, 1e-6
OPTICS = {"wavelength": "500 nm", "pixel": "1 um"}
SHAPE, DISTANCES = (45, 56), np.array([0, 20, 55, -35]) * 1e-6


def propagated(wave, distance, shift=(0, 0), pixel=PIXEL, wavelength=WAVELENGTH):
    y, x = np.meshgrid(*map(np.fft.fftfreq, wave.shape), indexing="ij")
    axial = wavelength**-2 - (y * y + x * x) / pixel**2
    turns = distance * (np.sqrt(abs(axial)) - 1 / wavelength) - y * shift[0] - x * shift[1]
    return np.fft.ifft2(np.fft.fft2(wave) * np.exp(2j * np.pi * turns) * (axial >= 0))


WAVE = np.exp(0.8 * gaussian_filter(complex_noise(0, SHAPE), 1.5, mode="wrap"))
IMAGES = np.array([abs(propagated(WAVE, each)) ** 2 for each in DISTANCES])


def holography(images=IMAGES, distances=DISTANCES, **keys):
    return distpr.Holography(images, distance=[f"{z} m" for z in distances], **OPTICS | keys)


def chart(folder, name, size):
    path = distpr.simulate(name, folder, size=size)
    with h5py.File(folder / "images.h5") as images, h5py.File(folder / "truth.h5") as truth:
        return path, images["images"][()], truth["field"][()]
