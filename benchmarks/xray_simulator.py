"""X-ray holograms of random objects of one material. It shares no code with distpr.

The wave behind an object is `exp((i + 1 / delta_beta) phase)`, with `phase <= 0`. It is propagated
on a grid that is finer than the camera's pixels and wider than its frame. So fringes leave the
frame, and light enters it from the parts of an object that lie outside. Lengths are in pixels,
unless a unit is named.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import fft
from scipy.ndimage import gaussian_filter

OVERSAMPLING = 2
SIZES = 256, 320, 384, 512
FRESNEL_RANGE = 1e-3, 1.0
LEAST_MARGIN = 32
PLANCK = 1.23984198e-9
"""A photon's wavelength in metres, times its energy in keV."""


@dataclass(frozen=True)
class Case:
    """Holograms, what their user knows of them, and the answer."""

    images: np.ndarray
    """`[plane, y, x]`, divided by the empty beam."""
    keys: dict[str, Any]
    """The other arguments of `distpr.Holography`."""
    phase: np.ndarray
    """`[y, x]`, in radians: the mean over each pixel."""
    fresnel_numbers: np.ndarray
    """`[plane]`: pixel² / (wavelength distance)."""
    photons: float
    """In a pixel of the empty beam."""
    overfills: bool
    description: str

    def miss(self, phase: np.ndarray) -> float:
        """The standard deviation of a found phase's error, over that of the true phase."""
        return float(np.std(phase - self.phase) / np.std(self.phase))


def log_uniform(generator: Generator, low: float, high: float) -> float:
    return float(np.exp(generator.uniform(np.log(low), np.log(high))))


class Projection:
    """The thickness of matter on the fine grid, as bodies are added. Places are `x + i y`."""

    def __init__(self, size: int, margin: int, overfills: bool, generator: Generator) -> None:
        self.size, self.overfills, self.generator = size, overfills, generator
        self.width = size + 2 * margin
        samples = OVERSAMPLING * self.width
        self.axis = ((np.arange(samples) + 0.5) / OVERSAMPLING - self.width / 2).astype(np.float32)
        self.thickness = np.zeros((samples, samples), np.float32)

    def count(self, low: int, high: int) -> int:
        """A number of bodies: in that range if isolated, and four times as dense otherwise."""
        crowding = 4 * (self.width / self.size) ** 2 if self.overfills else 1
        return round(self.generator.integers(low, high + 1) * crowding)

    def place(self, radius: float) -> complex:
        """The middle of a body: anywhere, or else so that a clear beam surrounds it."""
        reach = self.width / 2 if self.overfills else 0.42 * self.size - radius
        return complex(*self.generator.uniform(-reach, reach, 2))

    def within(self, middle: complex, radius: float) -> complex:
        """A place in a disc."""
        area, turn = self.generator.random(2)
        return middle + radius * np.sqrt(area) * np.exp(2j * np.pi * turn)

    def add_ellipsoid(
        self, middle: complex, length: float, radius: float, density: float = 1
    ) -> None:
        """With the half axes `length >= radius`, lying across the beam at a random angle."""
        direction = np.exp(1j * self.generator.uniform(0, np.pi))
        cos, sin = float(direction.real), float(direction.imag)
        rows = self._near(middle.imag, np.hypot(length * sin, radius * cos))
        columns = self._near(middle.real, np.hypot(length * cos, radius * sin))
        y, x = self.axis[rows, None] - float(middle.imag), self.axis[columns] - float(middle.real)
        inside = 1 - ((x * cos + y * sin) / length) ** 2 - ((y * cos - x * sin) / radius) ** 2
        self.thickness[rows, columns] += 2 * density * radius * np.sqrt(np.maximum(inside, 0))

    def texture(self, finest: float, slope: float) -> np.ndarray:
        """A random map of unit variance, whose spectrum falls as the frequency to `-slope`."""
        shape, step = self.thickness.shape, 1 / OVERSAMPLING
        frequency = np.hypot(fft.fftfreq(shape[0], step)[:, None], fft.rfftfreq(shape[1], step))
        weights = np.hypot(frequency, 4 / self.size) ** -slope
        weights *= np.exp(-((np.pi * finest * frequency) ** 2))
        noise = self.generator.standard_normal(shape, np.float32)
        texture = fft.irfft2(fft.rfft2(noise) * weights.astype(np.float32), shape)
        return (texture - texture.mean()) / texture.std()

    def _near(self, middle: float, reach: float) -> slice:
        return slice(*np.searchsorted(self.axis, [middle - reach, middle + reach]))


def spheres(projection: Projection) -> None:
    """Colloids or a powder, of similar sizes."""
    draw = projection.generator.uniform
    typical = draw(0.02, 0.07) * projection.size
    for _ in range(projection.count(5, 25)):
        radius = typical * draw(0.7, 1.3)
        projection.add_ellipsoid(projection.place(radius), radius, radius)


def cells(projection: Projection) -> None:
    """Flat cells, each with a nucleus, dense granules and vacuoles."""
    draw = projection.generator.uniform
    for _ in range(projection.count(2, 5)):
        length = draw(0.1, 0.22) * projection.size
        middle, radius = projection.place(length), length * draw(0.6, 1)
        projection.add_ellipsoid(middle, length, radius, 0.4)
        nucleus = projection.within(middle, 0.3 * radius)
        projection.add_ellipsoid(nucleus, 0.4 * radius, 0.3 * radius, draw(0.2, 0.6))
        for _ in range(projection.generator.integers(10, 40)):
            place, small = projection.within(middle, 0.8 * radius), draw(0.03, 0.1) * radius
            projection.add_ellipsoid(place, small * draw(1, 2), small, draw(-0.4, 1.2))


def fibres(projection: Projection) -> None:
    """Long, tapering fibres that cross each other."""
    draw = projection.generator.uniform
    typical = draw(0.008, 0.025) * projection.size
    for _ in range(projection.count(4, 12)):
        length = draw(0.15, 0.6 if projection.overfills else 0.35) * projection.size
        projection.add_ellipsoid(projection.place(length), length, typical * draw(0.6, 1.4))


def foam(projection: Projection) -> None:
    """A slab or a round grain, with spherical pores of many sizes."""
    generator, size = projection.generator, projection.size
    if projection.overfills:
        middle, radius = 0j, projection.width / np.sqrt(2)
        projection.thickness += 0.25 * size
    else:
        radius = generator.uniform(0.25, 0.38) * size
        middle = projection.place(radius)
        projection.add_ellipsoid(middle, radius, radius, 0.4)
    for _ in range(round(generator.uniform(1000, 3000) * (radius / size) ** 2)):
        pore = log_uniform(generator, 0.008, 0.04) * size
        projection.add_ellipsoid(projection.within(middle, radius - pore), pore, pore, -1)


def tissue(projection: Projection) -> None:
    """A section or a lump, whose density varies on all scales."""
    draw = projection.generator.uniform
    if projection.overfills:
        projection.thickness += 1
    else:
        for _ in range(3):
            length = draw(0.2, 0.36) * projection.size
            projection.add_ellipsoid(projection.place(length), length, length * draw(0.5, 1))
    projection.thickness *= 1 + draw(0.1, 0.3) * projection.texture(draw(1, 3), draw(1, 1.8))


SHAPES: dict[str, Callable[[Projection], None]] = {
    shape.__name__: shape for shape in (spheres, cells, fibres, foam, tissue)
}


def binned(fine: np.ndarray, margin: int) -> np.ndarray:
    """The mean of a map of the fine grid over each pixel of the frame."""
    edge = OVERSAMPLING * margin
    size = len(fine) // OVERSAMPLING - 2 * margin
    blocks = fine[edge:-edge, edge:-edge].reshape(size, OVERSAMPLING, size, OVERSAMPLING)
    return blocks.mean(axis=(1, 3), dtype=float)


def resolved_phase(thickness: np.ndarray, margin: int, peak: float) -> np.ndarray:
    """The phase on the fine grid, which falls to `-peak` radians in the frame.

    Edges are softened by half a pixel, and further until the phase changes by under pi radians a
    pixel. A steeper one would refract light beyond what the pixels can resolve.
    """
    thickness, blur = np.maximum(thickness, 0), 0.5
    while True:
        thickness = gaussian_filter(thickness, OVERSAMPLING * blur, mode="wrap")
        phase = thickness * float(-peak / binned(thickness, margin).max())
        if OVERSAMPLING * max(abs(np.diff(phase, axis=axis)).max() for axis in (0, 1)) < np.pi:
            return phase
        blur *= 1.3


def intensities(wave: np.ndarray, fresnel_numbers: np.ndarray, margin: int) -> np.ndarray:
    """The noiseless holograms `[plane, y, x]` of a wave on the fine grid, by Fresnel's kernel."""
    spectrum, frequency = fft.fft2(wave), fft.fftfreq(len(wave), 1 / OVERSAMPLING)
    images = []
    for number in fresnel_numbers:
        chirp = np.exp(-1j * np.pi * frequency**2 / number).astype(wave.dtype)
        images.append(binned(abs(fft.ifft2(spectrum * chirp * chirp[:, None])) ** 2, margin))
    return np.array(images)


def record(
    generator: Generator,
    shape: str,
    size: int,
    *,
    overfills: bool,
    fresnel_numbers: np.ndarray,
    peak: float,
    delta_beta: float,
    photons: float,
) -> Case:
    """Draw an object of one of the `SHAPES`, `peak` radians thick, and image it on an even size."""
    # No light that the fine grid holds can go round it and come back into the frame.
    least_width = size + 2 * LEAST_MARGIN + OVERSAMPLING / (2 * fresnel_numbers.min())
    margin = fft.next_fast_len(int(np.ceil(least_width / 2))) - size // 2
    projection = Projection(size, margin, overfills, generator)
    SHAPES[shape](projection)
    phase = resolved_phase(projection.thickness, margin, peak)
    light = intensities(np.exp((1j + 1 / delta_beta) * phase), fresnel_numbers, margin)

    wavelength = PLANCK / generator.uniform(8, 30)
    distances = log_uniform(generator, 0.01, 0.3) * fresnel_numbers[0] / fresnel_numbers
    pixel = np.sqrt(fresnel_numbers[0] * wavelength * distances[0])
    return Case(
        images=(generator.poisson(photons * light) / photons).astype(np.float32),
        keys={
            "wavelength": f"{wavelength:.9g} m",
            "pixel": f"{pixel:.9g} m",
            "distance": [f"{distance:.9g} m" for distance in distances],
            "delta_beta": delta_beta,
        },
        phase=binned(phase, margin),
        fresnel_numbers=fresnel_numbers,
        photons=photons,
        overfills=overfills,
        description=(
            f"{'overfilling' if overfills else 'isolated'} {shape}, {len(light)} x {size}², "
            f"F {fresnel_numbers[0]:.2g}, {peak:.2g} rad, delta/beta {delta_beta:.0f}, "
            f"{photons:.0f} photons"
        ),
    )


def case(seed: int, size: int | None = None) -> Case:
    """A random experiment. Any ten seeds in a row give each shape, isolated and overfilling.

    The farthest of several distances is 1.3 to 3 times the nearest, whose Fresnel number the
    description names. The frame's width is `size`, or else one of `SIZES`.
    """
    generator = np.random.default_rng(seed)
    drawn_size, planes = int(generator.choice(SIZES)), generator.integers(1, 5)
    steps = np.arange(planes) + generator.uniform(-0.25, 0.25, planes)
    ratios = generator.uniform(1.3, 3) ** ((steps - steps[0]) / (np.ptp(steps) or 1))
    nearest = log_uniform(generator, FRESNEL_RANGE[0] * ratios[-1], FRESNEL_RANGE[1])
    return record(
        generator,
        list(SHAPES)[seed % len(SHAPES)],
        size or drawn_size,
        overfills=seed % 2 == 1,
        fresnel_numbers=nearest / ratios,
        peak=log_uniform(generator, 0.1, 20),
        delta_beta=round(log_uniform(generator, 10, 2000)),
        photons=round(log_uniform(generator, 100, 1e5)),
    )


def cells_at_four_distances(size: int) -> Case:
    """A typical experiment in the holographic regime: isolated cells of 4 rad."""
    return record(
        np.random.default_rng(0),
        "cells",
        size,
        overfills=False,
        fresnel_numbers=np.array([8e-3, 6.5e-3, 5e-3, 3.7e-3]),
        peak=4,
        delta_beta=50,
        photons=2000,
    )
