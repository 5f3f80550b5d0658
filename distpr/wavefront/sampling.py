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

from distpr.wavefront.stages.camera import Window
from distpr.wavefront.stages.transform import fft_is_cheaper

LEAST_SAMPLES, LEAST_DRAFT_SAMPLES, MOST_DRAFT_SAMPLES = 64, 40, 96
"""Across the pupil. The exact model needs its edge smooth; a draft only its modes resolved."""
SPARE, AMPLE, CHEAP_SAMPLES = 1.25, 1.6, 96
"""The factor on the exact model's period, which keeps the copies' wings faint too; and a larger
one for as long as the pupil stays so small."""
GRAZING_SPARE = 2.5
"""The same factor where rays graze the coverslip. They land at any distance, in slow wings."""
ABERRATION_REACH = 8.0
"""In lambda / D: how far beyond the defocus a few radians of aberration throw light."""
GEOMETRIC = 24.0
"""In lambda / D. An image that is wider than this is shaped by rays more than by diffraction, and
looks much the same at a longer wavelength."""
EDGE_SAMPLES, EDGE_SHARE = 4, 0.1
"""The light's window is wider than the stamp by these, for the light that a blur carries in."""
WIDE_WINDOW, PIXEL_BAND = 400, 3.0
"""In a window of more samples, only so many cycles per pixel are kept. A pixel's area passes
under a tenth of what is finer, and in so wide an image little is."""
BATCH_SAMPLES, LEAST_BATCHES = 1 << 16, 8
"""A batch stays in cache, and there are enough of them to share among ranks."""


class Colour(NamedTuple):
    """`rate` is the reference wavelength over this one."""

    weight: float
    rate: float


@dataclass(frozen=True)
class Extents:
    """For each stamp, in lambda / D: its farthest pixel from the source, and the light's reach."""

    half_widths: np.ndarray
    rays: np.ndarray
    light: np.ndarray

    @property
    def periods(self) -> np.ndarray:
        return self.half_widths + np.maximum(self.rays + ABERRATION_REACH, self.light)

    def exact_samples(self, fastest_rate: float, *, is_grazing: bool = False) -> int:
        needed, spare = fastest_rate * self.periods.max(), GRAZING_SPARE if is_grazing else SPARE
        return math.ceil(max(LEAST_SAMPLES, spare * needed, min(AMPLE * needed, CHEAP_SAMPLES)))

    def stretches(self) -> np.ndarray:
        """The factors on the wavelength with which a draft needs few samples, in steps of 20%."""
        allowed = np.minimum(np.maximum(self.rays, self.light / 2), self.half_widths) / GEOMETRIC
        wanted = np.clip(np.minimum(self.periods / MOST_DRAFT_SAMPLES, allowed), 1, None)
        return 1.2 ** np.round(np.log(wanted) / np.log(1.2))

    def draft_samples(self, stretches: np.ndarray) -> int:
        return max(LEAST_DRAFT_SAMPLES, math.ceil((self.periods / stretches).max()))


def representatives(colours: list[Colour], count: int) -> list[Colour]:
    """One colour at the band's mean, or two that also have its spread."""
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
    return Window(pixels, pixels, -(pixels // 2), 1.0, 0.5)


def light_window(needs: WindowNeeds) -> Window:
    """Samples so close that no frequency folds into the band that is kept."""
    band = needs.cutoff
    if needs.is_draft:
        band = min(band, 1.0)  # There the pixel passes nothing, so the cut hardly rings.
    elif 2 * band * needs.pixels > WIDE_WINDOW:
        band = min(band, PIXEL_BAND)
    spacing = 1 / (needs.cutoff + band)
    if 1 <= spacing < 4 / 3 and not needs.is_draft:  # Samples on the pixels need no interpolation.
        spacing = 1.0
    edge = (
        max(
            EDGE_SAMPLES * spacing,
            EDGE_SHARE * needs.pixels / 2 * (not needs.is_draft),
            2 * needs.blur,
        )
        + 0.5
    )
    half = needs.pixels / 2 * needs.scale + edge
    if needs.step is not None:
        period = next_fast_len(max(needs.samples, math.ceil(1 / (needs.step * spacing) - 1e-6)))
        if fft_is_cheaper(needs.samples, round(2 * half / spacing), period):
            spacing = 1 / (needs.step * period)
    steps = math.ceil(half / spacing)
    kept = 0.5 / spacing if band == needs.cutoff else band
    return Window(needs.pixels, 2 * steps + 1, -steps * spacing, spacing, kept)


def batches(kinds: list[object], samples: int) -> Iterator[list[int]]:
    """The numbers of stamps in groups that are of one kind, for a pupil of so many samples."""
    most = max(1, min(BATCH_SAMPLES // samples, -(-len(kinds) // LEAST_BATCHES)))
    for kind in dict.fromkeys(kinds):
        numbers = [number for number, each in enumerate(kinds) if each == kind]
        yield from (part.tolist() for part in np.array_split(numbers, -(-len(numbers) // most)))
