"""Beads and scenes through a round lens, in plain NumPy: a fine pupil, and subdivided pixels."""

from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.signal import fftconvolve

import distpr
from distpr.optics.zernike import zernike

ABERRATION = {5: -0.15, 6: 0.35, 7: -0.2, 8: 0.15, 11: 0.25}


@dataclass
class Bench:
    """At 500 nm, in air. `planes` are in micrometres, and `blur` in pixels."""

    aperture: float = 0.8
    pixel: float = 0.13
    planes: tuple = (-1.5, -1.0, -0.5, 0, 0.5, 1.0, 1.5)
    modes: dict = field(default_factory=ABERRATION.copy)
    blur: float = 0.0
    apodisation: float = 0.0
    extra: object = None
    samples: int = 96
    parts: int = 3

    def light(self, size, place=(0.0, 0.0), modes=None):
        """Of a source of unit flux, `place` pixels from the middle."""
        axis = (np.arange(self.samples) + 0.5) * 2 / self.samples - 1
        y, x = axis[:, None], axis
        rho = np.hypot(y, x)
        pupil = np.clip((1 - rho) * self.samples / 2 + 0.5, 0, 1) * np.exp(
            -self.apodisation * rho**2
        )
        phase = sum(c * zernike(j, y, x) for j, c in (modes or self.modes).items())
        phase = phase + (self.extra(y, x) if self.extra else 0)
        cycles = self.aperture * self.pixel / 0.5
        fine = (np.arange(size * self.parts) + 0.5) / self.parts - 0.5 - size // 2
        left, right = (np.exp(-2j * np.pi * cycles * np.outer(fine - each, axis)) for each in place)
        sag = np.sqrt(1 - (self.aperture * np.minimum(rho, 1)) ** 2) - 1
        fields = [pupil * np.exp(1j * (phase + 2 * np.pi * z * sag / 0.5)) for z in self.planes]
        light = gaussian_filter(
            abs(left @ np.array(fields) @ right.T) ** 2, self.blur * self.parts, axes=(1, 2)
        )
        light = light.reshape(-1, size, self.parts, size, self.parts).mean(axis=(2, 4))
        return light * (2 * cycles / self.samples) ** 2 / np.square(pupil).sum()

    def scene(self, thing, shifts):
        """The middle of an object's images, without its outer 32 pixels."""
        spreads = [self.light(65, shift)[plane] for plane, shift in enumerate(shifts)]
        return np.array([fftconvolve(thing, each, "valid") for each in spreads])

    def problem(self, light, seed=0, **keys):
        generator = np.random.default_rng(seed)
        counts = 1.7 * generator.poisson(np.maximum(light, 0) + 5) + generator.normal(
            100, 2, light.shape
        )
        return distpr.Wavefront(np.rint(counts), **self.keys | keys)

    @property
    def keys(self):
        optics = {
            "wavelength": "500 nm",
            "pixel": f"{self.pixel} um",
            "numerical_aperture": self.aperture,
        }
        return optics | {"defocus": [f"{z} um" for z in self.planes]}

    def miss(self, table, first=4):
        """The root sum square of the errors from that mode to Z22."""
        return np.linalg.norm([table[j - 1] - self.modes.get(j, 0) for j in range(first, 23)])
