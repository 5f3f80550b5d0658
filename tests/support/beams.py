"""Beams from the analytic formulas of Hermite-Gauss modes, as a camera on a rail records them."""

from dataclasses import dataclass, field
from math import factorial

import numpy as np
from scipy.special import eval_hermite

import distpr

WAVELENGTH, PIXEL, SHAPE = 1e-6, 10e-6, (64, 72)


@dataclass(frozen=True)
class Beam:
    """`modes` maps the orders `(y, x)` to amplitudes. Pairs are `[y, x]`, and lengths in metres."""

    waist: np.ndarray = field(default_factory=lambda: np.array([45e-6, 45e-6]))
    waist_at: np.ndarray = field(default_factory=lambda: np.array([8e-3, 8e-3]))
    modes: dict = field(default_factory=lambda: {(0, 0): 1})
    is_coherent: bool = True
    distances: np.ndarray = field(default_factory=lambda: np.linspace(0, 18e-3, 7))

    @property
    def rayleigh(self):
        return np.pi * self.waist**2 / WAVELENGTH

    @property
    def m2(self):
        """It holds unless two modes that interfere differ by one or two orders along one axis."""
        powers = abs(np.array(list(self.modes.values()))) ** 2
        return powers @ (2 * np.array(list(self.modes)) + 1) / powers.sum()

    @property
    def radii(self):
        along = (self.distances[:, None] - self.waist_at) / self.rayleigh
        return self.waist * np.sqrt(self.m2 * (1 + along**2))

    def _mode(self, axis, order, distance, shift):
        along = (distance - self.waist_at[axis]) / self.rayleigh[axis]
        radius = self.waist[axis] * np.hypot(1, along)
        t = (np.arange(SHAPE[axis]) - SHAPE[axis] // 2 - shift[axis]) * PIXEL / radius
        phase = along * t**2 - (order + 0.5) * np.arctan(along)
        norm = np.sqrt(2**order * factorial(order) * radius / PIXEL)
        return eval_hermite(order, np.sqrt(2) * t) * np.exp(1j * phase - t**2) / norm

    def waves(self, distance, shift=(0, 0)):
        """Each mode's field, `[mode, y, x]`."""
        return np.array(
            [
                amplitude * np.outer(*(self._mode(n, orders[n], distance, shift) for n in (0, 1)))
                for orders, amplitude in self.modes.items()
            ]
        )

    def intensity(self, distance, shift):
        waves = self.waves(distance, shift)
        return abs(waves.sum(axis=0)) ** 2 if self.is_coherent else (abs(waves) ** 2).sum(axis=0)

    def record(self, seed=0, *, wander=5.0, slope=(0, 0), photons=5000, read_noise=5.0):
        """The frames, and their shifts and offsets. `slope` is in pixels for each metre."""
        generator, count = np.random.default_rng(seed), len(self.distances)
        shifts = generator.uniform(-wander, wander, (count, 2)) + np.outer(self.distances, slope)
        light = np.array(
            [self.intensity(*each) for each in zip(self.distances, shifts, strict=True)]
        )
        peaks = photons * generator.uniform(0.5, 1, count)
        light *= (peaks / light.max(axis=(1, 2)))[:, None, None]
        offsets = photons * generator.uniform(0.01, 0.1, count)
        frames = generator.poisson(light) + generator.normal(0, read_noise, light.shape)
        return frames + offsets[:, None, None], shifts, offsets

    def problem(self, frames, **keys):
        optics = {"wavelength": f"{WAVELENGTH} m", "pixel": f"{PIXEL} m"}
        distances = [f"{each} m" for each in self.distances]
        return distpr.Holography(frames, distance=distances, **optics | keys)

    def miss(self, field, shift):
        """The distance of a field from the truth at distance 0, whatever their scale and phase."""
        truth = self.waves(0, shift).sum(axis=0)
        overlap = abs(np.vdot(truth, field)) / np.linalg.norm(truth) / np.linalg.norm(field)
        return np.sqrt(1 - overlap**2)


def random_beam(seed):
    """A round, an astigmatic, a higher or an aberrated beam, by the seed's remainder by four."""
    generator, kind = np.random.default_rng(seed), seed % 4
    waist, waist_at = generator.uniform(38e-6, 52e-6, 2), generator.uniform(6e-3, 11e-3, 2)
    if kind == 0:
        waist[1], waist_at[1] = waist[0], waist_at[0]
    modes = {(0, 0): 1}
    if kind == 2:
        modes = {[(0, 1), (1, 0), (1, 1), (0, 2), (2, 1)][generator.integers(5)]: 1}
    if kind == 3:
        modes |= {
            each: 0.15 * np.exp(6.3j * generator.random()) for each in ((0, 3), (4, 0), (1, 1))
        }
    count = generator.integers(5, 11)
    distances = np.linspace(0, 17e-3, count) + np.append(0, generator.uniform(0, 1e-3, count - 1))
    return Beam(waist, waist_at, modes, distances=distances)
