"""A telescope by brute force: many wavelengths, and pixels summed from many samples."""

from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import gaussian_filter

import distpr
from distpr.optics.apertures import hexagonal_segments
from distpr.optics.zernike import zernike


@dataclass
class Telescope:
    """At 1 um, with pixels of 10 um. The phase has `rms` radians."""

    sampling: float = 2.4
    width: int = 48
    pixels: int = 48
    rms: float = 0.35
    segmented: bool = False
    modes: int = 15
    band: tuple = (1.0,)
    waves: tuple = (-1.5, 0.5, 1.5)
    defocus_scale: float = 1.0
    extra_waves: tuple = (0, 0, 0)
    pixel_scale: float = 1.0
    blur: float = 0.0
    parts: int = 7
    photons: float = 2e6
    flux: tuple = (1, 1.1, 0.85)
    background: tuple = (50, 60, 45)
    shifts: tuple = ((0.4, -0.3), (-0.5, 0.6), (0.1, -0.3))
    seed: int = 0
    coefficients: np.ndarray = field(init=False)

    def __post_init__(self):
        generator = np.random.default_rng(self.seed)
        axis = (np.arange(self.width) - self.width // 2) / (self.width / 2)
        self.y, self.x = y, x = axis[:, None], axis[None]
        fine = (np.arange(4 * self.width) - 1.5) / (2 * self.width) - self.width // 2 / (
            self.width / 2
        )
        rho = np.hypot(fine[:, None], fine)
        shape = (rho < 0.97) & (rho > 0.25) & (abs(fine) > 0.02)
        self.labels = hexagonal_segments(y, x, 1, 0)
        if self.segmented:
            shape = hexagonal_segments(fine[:, None], fine[None], 1, 0.03) > 0
        self.aperture = shape.reshape(self.width, 4, self.width, 4).mean(axis=(1, 3))
        self.aperture *= self.labels > 0 if self.segmented else 1
        self.coefficients = generator.standard_normal(self.modes - 3) / np.sqrt(
            np.arange(2, self.modes - 1)
        )
        self.phase = sum(c * zernike(j, y, x) for j, c in enumerate(self.coefficients, start=4))
        if self.segmented:
            piston, along_y, along_x = generator.standard_normal((3, 8))[:, self.labels]
            centre = [
                np.array([(v + 0 * y * x)[self.labels == k].mean() for k in range(8)])
                for v in (y, x)
            ]
            self.phase = piston + 4 * (
                along_y * (y - centre[0][self.labels]) + along_x * (x - centre[1][self.labels])
            )
        factor = self.rms / self.phase[self.aperture > 0].std()
        self.phase, self.coefficients = factor * self.phase, factor * self.coefficients

    def light(self):
        n, parts, images = self.pixels + 16, self.parts, []
        samples = ((np.arange(n * parts) + 0.5) / parts - 0.5 - n // 2) * self.pixel_scale
        for waves, extra, shift, flux in zip(
            self.waves, self.extra_waves, self.shifts, self.flux, strict=False
        ):
            theta = 2 * np.pi * (waves * self.defocus_scale + extra) * (self.x**2 + self.y**2)
            image = 0
            for length in self.band:
                left, right = (
                    np.exp(
                        -1j * np.pi * np.outer(samples - each, self.x[0]) / self.sampling / length
                    )
                    for each in shift
                )
                pupil = self.aperture * np.exp(1j * (self.phase + theta) / length)
                image = image + abs(left @ pupil @ right.T) ** 2 / length**2
            image = (
                gaussian_filter(image, self.blur * parts)
                .reshape(n, parts, n, parts)
                .mean(axis=(1, 3))
            )
            scale = (self.aperture**2).sum() * (self.width * self.sampling) ** 2 * len(self.band)
            images.append(self.photons * flux * image[8:-8, 8:-8] / scale)
        return np.array(images) + np.array(self.background)[: len(images), None, None]

    def record(self, seed=0, light=None):
        generator, light = np.random.default_rng(seed), self.light() if light is None else light
        return generator.poisson(light) + 5 * generator.standard_normal(light.shape)

    def problem(self, images=None, **keys):
        given = {
            "wavelength": "1 um",
            "band": [f"{each} um" for each in self.band] if len(self.band) > 1 else None,
            "pixel": "10 um",
            "f_number": 10 * self.sampling,
            "defocus": [f"{each} waves" for each in self.waves],
            "aperture": self.aperture,
            "segments": self.labels,
            "basis": "segments" if self.segmented else f"zernike:{self.modes}",
            "read_noise": 5,
        }
        return distpr.Wavefront(self.record() if images is None else images, **given | keys)

    def miss(self, result):
        """The RMS error in radians over the light, without piston, tip and tilt."""
        inside = self.aperture > 0
        weights = self.aperture[inside]
        design = np.column_stack([np.ones(inside.sum()), *np.nonzero(inside)]) * weights[:, None]
        gap = (result.phase - self.phase)[inside] * weights
        return np.linalg.norm(gap - design @ np.linalg.lstsq(design, gap)[0]) / np.linalg.norm(
            weights
        )
