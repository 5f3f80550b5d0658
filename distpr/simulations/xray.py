"""X-ray holograms of a porous grain of one material, as a camera counts them."""

from dataclasses import dataclass

import numpy as np

from distpr.optics.units import format_length, parse_wavelength
from distpr.simulations.scene import Exposure
from distpr.simulations.whole import filtered, frequencies, require_small, split_planes
from distpr.transform.planner import Planner

COUNTS = 10_000
"""In a pixel at the middle of the empty beam."""
PORES = 60
"""How many are drawn. Those that would touch another, or the surface, are left out."""
SOFTENING = 1.0
"""The sigma in pixels of a blur of the thickness, so that the samples resolve the rims."""


def grain(size: int) -> np.ndarray:
    """Return the thickness `[y, x]`, in pixels, of an ellipsoid with spherical pores."""
    y, x = np.ogrid[:size, :size]
    middle, half_axes = size / 2, size * np.array([0.3, 0.3, 0.37])  # Along z, y and x.
    inside = 1 - ((y - middle) / half_axes[1]) ** 2 - ((x - middle) / half_axes[2]) ** 2
    thickness = 2 * half_axes[0] * np.sqrt(np.maximum(inside, 0))
    generator, pores = np.random.default_rng(0), np.zeros((0, 4))
    for radius in size * np.geomspace(0.07, 0.012, PORES):
        direction = generator.standard_normal(3)
        direction *= generator.uniform() ** (1 / 3) / np.linalg.norm(direction)
        place = 0.95 * (half_axes - radius) * direction
        if np.all(np.linalg.norm(pores[:, :3] - place, axis=1) > pores[:, 3] + radius):
            pores = np.vstack([pores, [*place, radius]])
    for _, row, column, radius in pores:
        inside = radius**2 - (y - middle - row) ** 2 - (x - middle - column) ** 2
        thickness -= 2 * np.sqrt(np.maximum(inside, 0))
    return filtered(thickness, np.exp(-2 * (np.pi * SOFTENING * frequencies(size)) ** 2)).real


def empty_beam(size: int) -> np.ndarray:
    """Return the counts `[y, x]` without the grain: a broad beam with a monochromator's stripes."""
    y, x = np.ogrid[:size, :size]
    y, x = y / size - 0.5, x / size - 0.5
    stripes = 0.05 * np.sin(70 * y + 2 * x) + 0.03 * np.sin(163 * y)
    return COUNTS * np.exp(-1.5 * y**2 - 0.5 * x**2) * (1 + stripes)


@dataclass(frozen=True)
class GrainScene:
    """Holograms of the grain in a parallel beam. Lengths are in metres.

    Attributes:
        delta: the material's refractive index is `1 - delta + i beta`. These are about silica's.
    """

    description: str = "a porous grain in X-rays; holograms at four distances, and a flat field"
    size: int = 256
    energy: str = "20 keV"
    pixel: float = 1e-6
    distances: tuple[float, ...] = (0.02, 0.05, 0.11, 0.2)
    delta: float = 1.2e-6
    delta_beta: float = 400.0

    def reals(self, size: int) -> int:
        return (50 + 3 * len(self.distances)) * size**2

    def expose(self, size: int, planner: Planner) -> Exposure:
        require_small(size)
        wavelength, flat = parse_wavelength(self.energy), empty_beam(size)
        phase = -2 * np.pi / wavelength * self.delta * self.pixel * grain(size)
        wave = np.exp((1j + 1 / self.delta_beta) * phase)
        in_clear_beam = np.pad(wave, (0, size), constant_values=1)
        chirp = np.pi * wavelength * (frequencies(2 * size) / self.pixel) ** 2
        images = [
            flat * abs(filtered(in_clear_beam, np.exp(-1j * chirp * each))[:size, :size]) ** 2
            for each in self.distances
        ]
        document = {
            "kind": "holography",
            "images": {"flat": "flat.h5"},
            "optics": {
                "wavelength": self.energy,
                "pixel": format_length(self.pixel),
                "distance": [format_length(each) for each in self.distances],
            },
            "object": {"delta_beta": self.delta_beta},
        }
        arrays = {
            "flat.h5": {"flat": split_planes(flat[None], planner)},
            "truth.h5": {
                "field": split_planes(wave[None], planner),
                "phase": split_planes(phase[None], planner),
            },
        }
        return Exposure(split_planes(np.array(images), planner), arrays, document)


XRAY = GrainScene()
