"""In-line holograms of random objects, in plain NumPy. It shares no code with distpr.

The light is propagated on a grid three times as wide as the camera, so fringes leave the frame as
they do in an experiment.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter

SHAPES = ("specks", "discs", "blobs", "fibres", "cells")
MATERIALS = ("absorbing", "phase", "mixed")
TEXTURES = ("patches", "crowd", "tissue")
DENSE_MATERIALS = (*MATERIALS, "unrelated")
"""The last absorbs in one pattern and delays in another."""


@dataclass(frozen=True)
class Specimen:
    """A thin object in a beam of amplitude 1. Lengths are in metres."""

    name: str
    wave: np.ndarray
    wavelength: float
    pixel: float
    distance: float
    """A fair one, at which the fringes spread over a good part of the frame."""
    noise: float
    """The photon noise of a pixel in the clear beam, as a share of its light."""
    surroundings: np.ndarray | None = None
    """The wave on the wide grid, if the object goes on beyond the frame."""

    @property
    def optics(self) -> dict[str, str]:
        return {"wavelength": f"{self.wavelength} m", "pixel": f"{self.pixel} m"}

    def hologram(self, distance: float, generator: np.random.Generator) -> np.ndarray:
        size = len(self.wave)
        f = np.fft.fftfreq(3 * size, self.pixel)
        axial = np.sqrt(self.wavelength**-2 - f[:, None] ** 2 - f**2 + 0j)
        transfer = np.exp(2j * np.pi * distance * (axial - 1 / self.wavelength))
        wide = self.surroundings
        wide = np.pad(self.wave, size, constant_values=1) if wide is None else wide
        wave = np.fft.ifft2(np.fft.fft2(wide) * transfer)
        light = abs(wave[size:-size, size:-size]) ** 2
        return generator.poisson(light / self.noise**2) * self.noise**2

    def miss(self, field: np.ndarray) -> float:
        """The error of a recovered wave, relative to what the object does to the beam."""
        return float(np.linalg.norm(field - self.wave) / np.linalg.norm(self.wave - 1))

    def dense_miss(self, field: np.ndarray) -> float:
        """The error at the beam's best amplitude and phase, relative to the wave's variation."""
        scaled = field * np.vdot(field, self.wave) / np.vdot(field, field)
        return float(np.std(scaled - self.wave) / np.std(self.wave))


def thickness(shape: str, size: int, generator: np.random.Generator) -> np.ndarray:
    """A map between 0 and 1 of a few things of one shape."""
    draw, total = generator.uniform, np.zeros((size, size))
    for _ in range(generator.integers(*{"specks": (5, 30), "cells": (1, 4)}.get(shape, (3, 9)))):
        y, x = np.mgrid[:size, :size] - draw(0.15 * size, 0.85 * size, (2, 1, 1))
        turned = (x + 1j * y) * np.exp(1j * draw(0, np.pi))
        if shape == "specks":
            thing = abs(turned) < draw(1, 3)
        elif shape == "discs":
            thing = abs(turned) < draw(3, 8)
        elif shape == "blobs":
            thing = np.exp(-0.5 * (abs(turned) / draw(1.2, 3)) ** 2)
        elif shape == "fibres":
            thing = (abs(turned.real) < draw(6, 18)) & (abs(turned.imag) < draw(0.7, 2))
        else:
            inside = 1 - (turned.real / draw(7, 13)) ** 2 - (turned.imag / draw(5, 9)) ** 2
            grain = gaussian_filter(generator.standard_normal((size, size)), 1.5)
            thing = np.sqrt(np.maximum(inside, 0)) * (0.8 + grain)
        total = np.maximum(total, draw(0.6, 1) * thing)
    return np.minimum(gaussian_filter(total, draw(0, 0.8)), 1)


def specimen(seed: int, size: int = 128) -> Specimen:
    """Any 15 seeds in a row give each shape in each material."""
    generator = np.random.default_rng(seed)
    draw, shape, material = generator.uniform, SHAPES[seed % 5], MATERIALS[seed % 3]
    depth = thickness(shape, size, generator)
    absorbed = draw(0.3, 1) * (material != "phase")
    delay = draw(0.4, 1.5) * generator.choice([-1, 1]) * (material != "absorbing")
    wavelength, pixel = draw(400e-9, 700e-9), draw(0.8e-6, 4e-6)
    return Specimen(
        name=f"{material} {shape}",
        wave=(1 - absorbed * depth) * np.exp(1j * delay * depth),
        wavelength=wavelength,
        pixel=pixel,
        distance=draw(0.5, 2) * size * pixel**2 / wavelength,
        noise=draw(0.005, 0.03),
    )


def texture(kind: str, size: int, generator: np.random.Generator) -> np.ndarray:
    """A map between 0 and 1 that fills the grid."""
    draw, white = generator.uniform, generator.standard_normal((size, size))
    smooth = gaussian_filter(white, draw(1.5, 4), mode="wrap")
    if kind == "patches":
        return gaussian_filter(1.0 * (smooth > draw(-0.3, 0.3) * smooth.std()), 0.6)
    if kind == "crowd":
        return np.minimum(gaussian_filter(1.0 * (white > 1.7), draw(1, 1.6)) * 8, 1)
    return np.clip(0.5 + smooth / smooth.std() / 4, 0, 1)


def dense_specimen(seed: int, size: int = 128) -> Specimen:
    """An object that overfills the frame. Any 12 seeds in a row give each texture and material."""
    generator = np.random.default_rng(seed)
    draw, kind, material = generator.uniform, TEXTURES[seed % 3], DENSE_MATERIALS[seed % 4]
    depth, other = (texture(kind, 3 * size, generator) for _ in range(2))
    absorbed = draw(0.4, 0.9) * (material != "phase")
    delay = draw(0.6, 1.5) * generator.choice([-1, 1]) * (material != "absorbing")
    wide = (1 - absorbed * depth) * np.exp(
        1j * delay * (other if material == "unrelated" else depth)
    )
    wavelength, pixel = draw(400e-9, 700e-9), draw(0.8e-6, 4e-6)
    return Specimen(
        name=f"{material} {kind}",
        wave=wide[size:-size, size:-size],
        wavelength=wavelength,
        pixel=pixel,
        distance=draw(0.15, 0.8) * size * pixel**2 / wavelength,
        noise=draw(0.005, 0.03),
        surroundings=wide,
    )
