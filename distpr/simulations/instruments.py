"""Small scenes with real optics and a camera: what users record, to practise on.

Every rank computes them whole, with plain NumPy.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from distpr.optics.apertures import annulus
from distpr.optics.defocus import defocus_phase
from distpr.optics.units import Defocus, format_length
from distpr.optics.zernike import zernike
from distpr.simulations.scene import Exposure
from distpr.simulations.whole import filtered, frequencies, require_small, split_planes
from distpr.transform.planner import Planner

SUBSAMPLES = 4
"""Samples across a pixel, whose area sums the light."""
LEAST_PUPIL = 256
"""Samples across the pupil, so that the steps of its rim do not show in the images."""
BACKGROUND = 0.02
"""The background under a point's images, as a fraction of the brightest pixel."""
ABERRATION = {5: 0.30, 6: -0.20, 7: 0.25, 11: -0.35}
"""Radians RMS, by Noll's index: astigmatism, coma and spherical aberration."""


@dataclass(frozen=True, kw_only=True)
class InstrumentScene:
    """Defocused images of a point or of an extended object. Lengths are in metres.

    Attributes:
        seeing: the FWHM of a Kolmogorov blur in the image.
        stated_defocus: what the problem file says of it, if not the whole list.
    """

    description: str
    size: int
    wavelength: float
    pixel: float
    numerical_aperture: float
    defocus: tuple[float, ...]
    index: float = 1.0
    obscuration: float = 0.0
    seeing: float = 0.0
    is_extended: bool = False
    stated_defocus: dict[str, str] = field(default_factory=dict)

    def reals(self, size: int) -> int:
        return (len(self.defocus) + 400) * size**2

    def expose(self, size: int, planner: Planner) -> Exposure:
        require_small(size)
        if self.is_extended:  # The object goes on beyond the frame, as a real one does.
            spreads = np.fft.ifftshift([self._image(2 * size, z) for z in self.defocus], (1, 2))
            gains = np.fft.fft2(spreads / spreads.sum(axis=(1, 2), keepdims=True))
            images = filtered(_granules(2 * size), gains).real[:, :size, :size]
        else:
            images = np.array([self._image(size, z) for z in self.defocus])
            images = images / images.max() + BACKGROUND
        modes = np.array([[ABERRATION.get(j, 0.0) for j in range(1, max(ABERRATION) + 1)]])
        truth = {"truth.h5": {"zernike": split_planes(modes, planner)}}
        # The factor only gives the values the size of a camera's counts.
        return Exposure(split_planes(1000 * images, planner), truth, self._document())

    def _image(self, size: int, defocus: float) -> np.ndarray:
        """Return the image `[y, x]` of a point, by a matrix DFT."""
        sampling = self.wavelength / (2 * self.numerical_aperture * self.pixel)
        # Samples across the pupil. The DFT's period is then 2.3 frames, so little light wraps in.
        across = max(LEAST_PUPIL, round(2.3 * size / sampling))
        axis = (np.arange(across) + 0.5) * 2 / across - 1
        y, x = axis[:, None], axis
        optics = self.wavelength, self.numerical_aperture, self.index
        phase = sum(amount * zernike(j, y, x) for j, amount in ABERRATION.items())
        phase += defocus_phase(Defocus(defocus, False), np.minimum(np.hypot(y, x), 1), *optics)
        pixels = (np.arange(size * SUBSAMPLES) + 0.5) / SUBSAMPLES - 0.5 - size // 2
        matrix = np.exp(-1j * np.pi * np.outer(pixels / sampling, axis))
        light = abs(matrix @ (annulus(y, x, self.obscuration) * np.exp(1j * phase)) @ matrix.T) ** 2
        if self.seeing:
            # Kolmogorov's blur has a FWHM of 0.98 wavelengths over r0. Below is Fried's transfer
            # function for a long exposure.
            cycles = frequencies(len(light)) * SUBSAMPLES * self.seeing / self.pixel / 0.98
            light = filtered(light, np.exp(-3.44 * cycles ** (5 / 3))).real
        return light.reshape(size, SUBSAMPLES, size, SUBSAMPLES).sum(axis=(1, 3))

    def _document(self) -> dict[str, Any]:
        """Return the keys of the problem file."""
        optics: dict[str, Any] = {
            "wavelength": format_length(self.wavelength),
            "pixel": format_length(self.pixel),
            "numerical_aperture": self.numerical_aperture,
            "defocus": self.stated_defocus or [format_length(each) for each in self.defocus],
        }
        document = {"optics": optics | ({"refractive_index": self.index} if self.index > 1 else {})}
        if self.obscuration:
            document["pupil"] = {"obscuration": self.obscuration}
        return document | ({"source": {"kind": "scene"}} if self.is_extended else {})


def _granules(size: int) -> np.ndarray:
    """Return a pattern `[y, x]` of bright cells between dark lanes, some ten pixels wide."""
    noise = np.random.default_rng(0).standard_normal((size, size))
    smooth = filtered(noise, np.exp(-((frequencies(size) / 0.06) ** 2))).real
    return 0.5 + np.tanh(2 * abs(smooth) / smooth.std())


@dataclass(frozen=True)
class SpeckScene:
    """One in-line hologram of small, partly transparent discs, whose distance is to be found."""

    description: str = "specks at 2 mm; one hologram"
    size: int = 256
    wavelength: float = 633e-9
    pixel: float = 3e-6
    distance: float = 2e-3

    def reals(self, size: int) -> int:
        return 40 * size**2

    def expose(self, size: int, planner: Planner) -> Exposure:
        require_small(size)
        generator, (y, x) = np.random.default_rng(0), np.ogrid[: 2 * size, : 2 * size]
        wave = np.ones((2 * size, 2 * size), complex)
        for row, column in generator.uniform(0.15 * size, 0.85 * size, (size // 16, 2)):
            is_inside = np.hypot(y - row, x - column) < generator.uniform(2, 5)
            wave[is_inside] = generator.uniform(0.5, 0.9) * np.exp(1j * generator.uniform(0.3, 1))
        cosines = np.sqrt(1 - (frequencies(2 * size) * self.wavelength / self.pixel) ** 2)
        transfer = np.exp(2j * np.pi * self.distance / self.wavelength * (cosines - 1))
        image = abs(filtered(wave, transfer)[None, :size, :size]) ** 2
        optics = {
            "wavelength": format_length(self.wavelength),
            "pixel": format_length(self.pixel),
            "distance": {"search": [format_length(n * self.distance) for n in (0.6, 1.6)]},
        }
        truth = {"truth.h5": {"field": split_planes(wave[None, :size, :size], planner)}}
        return Exposure(
            split_planes(image, planner), truth, {"kind": "holography", "optics": optics}
        )


BEAD = InstrumentScene(
    description="a bead under an oil objective; 13 planes through the focus",
    size=48,
    wavelength=520e-9,
    pixel=80e-9,
    numerical_aperture=1.3,
    index=1.518,
    defocus=tuple(200e-9 * np.arange(-6, 7)),
    stated_defocus={"start": "-1.2 um", "step": "200 nm"},
)
STAR = InstrumentScene(
    description="a star in an f/10 reflector, through the air; inside and outside the focus",
    size=96,
    wavelength=650e-9,
    pixel=6e-6,
    numerical_aperture=0.05,
    obscuration=0.3,
    seeing=12e-6,
    defocus=(-3e-3, 3e-3),
)
GRANULATION = InstrumentScene(
    description="the sun's granulation at f/20; in focus, and one wave out of it",
    size=128,
    wavelength=500e-9,
    pixel=4.5e-6,
    numerical_aperture=0.025,
    defocus=(0.0, 1.6e-3),
    is_extended=True,
)
SPECKS = SpeckScene()
