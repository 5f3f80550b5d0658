"""How finely the pupil and the light are sampled. Both follow from the optics, not from the frame.

A sampled pupil's image repeats, after as many lambda / D as it has samples across. That period
must exceed a stamp's half-width plus the reach of the light, or a copy falls into the stamp.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from distpr.wavefront.chain.stages.camera import Window
from distpr.wavefront.chain.stages.transform import fft_is_cheaper

LEAST_SAMPLES = 64
"""The fewest samples across the exact model's pupil, whose edge must be smooth."""
LEAST_DRAFT_SAMPLES = 40
"""The fewest across a draft's pupil, which needs only its modes resolved."""
MOST_DRAFT_SAMPLES = 96
"""A draft that would need more across is given a longer wavelength, where that is allowed."""
SPARE = 1.25
"""The factor on the exact model's period, which keeps the copies' wings faint too."""
AMPLE = 1.6
"""A larger factor, used as far as the pupil stays within `CHEAP_SAMPLES`."""
CHEAP_SAMPLES = 96
"""The samples across up to which a finer pupil costs little."""
GRAZING_SPARE = 2.5
"""Replaces `SPARE` where rays graze the coverslip. They land at any distance, in slow wings."""
ABERRATION_REACH = 8.0
"""How far beyond the defocus a few radians of aberration throw light, in lambda / D."""
GEOMETRIC = 24.0
"""The radius, in lambda / D, beyond which an image is shaped by rays more than by diffraction, and
so looks much the same at a longer wavelength."""
EDGE_SAMPLES = 4
"""The fewest samples by which the light's window passes a stamp's edge, for light blurred
inward."""
EDGE_SHARE = 0.1
"""The exact model's least such margin, as a share of the stamp's half-width."""
WIDE_WINDOW = 400
"""The samples of the light, along one axis, beyond which its band is cut to `PIXEL_BAND`."""
PIXEL_BAND = 3.0
"""The cycles per pixel that a wide window keeps. A pixel's area passes under a tenth of what is
finer, and in so wide an image little is."""
BATCH_SAMPLES = 1 << 16
"""The most samples of the pupil in all the images of a batch, so that it stays in cache."""
LEAST_BATCHES = 8
"""About the fewest batches, where there are enough stamps, so that ranks can share them."""
STRETCH_RATIO = 1.2
"""Stretches come in steps of this factor, so that many stamps share one transform."""


class Colour(NamedTuple):
    """One wavelength: its share of the light, and the reference wavelength over it (`rate`)."""

    weight: float
    rate: float


@dataclass(frozen=True)
class Extents:
    """How far each stamp and its light extend from the source, in lambda / D.

    Attributes:
        half_widths: to the stamp's farthest pixel.
        rays: to where the geometric rays land.
        light: to where the light ends, as measured or with the stated blurs.
    """

    half_widths: np.ndarray
    rays: np.ndarray
    light: np.ndarray

    @property
    def periods(self) -> np.ndarray:
        """For each stamp, the least period, in lambda / D, that keeps the image's copies out."""
        return self.half_widths + np.maximum(self.rays + ABERRATION_REACH, self.light)

    def exact_samples(self, fastest_rate: float, *, is_grazing: bool = False) -> int:
        """Return the samples across the exact model's pupil, for the shortest wavelength's rate."""
        needed, spare = fastest_rate * self.periods.max(), GRAZING_SPARE if is_grazing else SPARE
        return math.ceil(max(LEAST_SAMPLES, spare * needed, min(AMPLE * needed, CHEAP_SAMPLES)))

    def stretches(self) -> np.ndarray:
        """Return each stamp's factor on the wavelength, which serves to keep a draft small."""
        allowed = np.minimum(np.maximum(self.rays, self.light / 2), self.half_widths) / GEOMETRIC
        wanted = np.clip(np.minimum(self.periods / MOST_DRAFT_SAMPLES, allowed), 1, None)
        return STRETCH_RATIO ** np.round(np.log(wanted) / np.log(STRETCH_RATIO))

    def draft_samples(self, stretches: np.ndarray) -> int:
        """Return the samples across a draft's pupil, at these factors on the wavelength."""
        return max(LEAST_DRAFT_SAMPLES, math.ceil((self.periods / stretches).max()))


def representatives(colours: list[Colour], count: int) -> list[Colour]:
    """Return a band's stand-ins: one colour at its mean, or two that also have its spread."""
    if len(colours) <= count:
        return colours
    weights, rates = np.transpose(colours)
    mean = weights @ rates
    spread = np.sqrt(weights @ (rates - mean) ** 2) * (count > 1)
    return [Colour(1 / count, float(mean + sign * spread)) for sign in (-1, 1)[:count]]


class WindowNeeds(NamedTuple):
    """What decides the light's samples along one axis.

    Attributes:
        cutoff: the highest frequency in the light, in cycles per pixel.
        step: the pupil's step in the same unit if there is one colour, so that an FFT can serve.
        samples: of the pupil.
        blur: the stated width of all blurs, in pixels.
        scale: the most by which a fit may enlarge the pixels.
    """

    pixels: int
    cutoff: float
    step: float | None
    samples: int
    blur: float
    scale: float
    is_draft: bool


def point_window(pixels: int) -> Window:
    """Return the window whose samples are the pixels themselves."""
    return Window(pixels, pixels, -(pixels // 2), 1.0, 0.5)


def light_window(needs: WindowNeeds) -> Window:
    """Return a window whose samples lie so close that nothing aliases into the kept band."""
    band = needs.cutoff
    if needs.is_draft:
        band = min(band, 1.0)  # There the pixel passes nothing, so the cut hardly rings.
    elif 2 * band * needs.pixels > WIDE_WINDOW:
        band = min(band, PIXEL_BAND)
    spacing = 1 / (needs.cutoff + band)
    if 1 <= spacing < 4 / 3 and not needs.is_draft:  # Samples on the pixels need no interpolation.
        spacing = 1.0
    margin = 0.0 if needs.is_draft else EDGE_SHARE * needs.pixels / 2
    edge = max(EDGE_SAMPLES * spacing, margin, 2 * needs.blur) + 0.5
    half = needs.pixels / 2 * needs.scale + edge
    if needs.step is not None:
        period = next_fast_len(max(needs.samples, math.ceil(1 / (needs.step * spacing) - 1e-6)))
        if fft_is_cheaper(needs.samples, round(2 * half / spacing), period):
            spacing = 1 / (needs.step * period)
    steps = math.ceil(half / spacing)
    kept = 0.5 / spacing if band == needs.cutoff else band
    return Window(needs.pixels, 2 * steps + 1, -steps * spacing, spacing, kept)


def batches(kinds: list[object], samples: int, is_shared: bool) -> Iterator[list[int]]:
    """Yield the stamps' numbers in groups of one kind, for a pupil of so many samples.

    Work that no ranks share needs no more groups than the cache asks for.
    """
    least = LEAST_BATCHES if is_shared else 1
    most = max(1, min(BATCH_SAMPLES // samples, -(-len(kinds) // least)))
    for kind in dict.fromkeys(kinds):
        numbers = [number for number, each in enumerate(kinds) if each == kind]
        yield from (part.tolist() for part in np.array_split(numbers, -(-len(numbers) // most)))
