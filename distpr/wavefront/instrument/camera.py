"""From samples of the light to pixels: their area, a Gaussian blur, and their true spacing.

The light is band-limited, and sampled finely enough. So all three are one short filter along each
axis, whose response is the product of theirs within the band and falls to zero beyond.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from distpr.parallel.compiled import kernel
from distpr.parallel.slabs import Slabs, regroup
from distpr.precision import DOUBLE

REACH = 8
"""Samples on either side, beyond the width of the pixel and of the blur."""
ROLL_OFF = 0.09
_FREQUENCIES = np.arange(0.5, 110) / 128
_WINDOW = np.array([math.erfc((f - 0.5) / ROLL_OFF) / 128 for f in _FREQUENCIES])


class Response(NamedTuple):
    """`blur` is a variance in pixels, and `fill` a `fill_parameter`. Both pass smoothly through
    zero width, so that a fit needs no bounds."""

    pixel_scale: float = 1.0
    blur: float = 0.0
    fill: float = 0.0


def fill_parameter(width: float) -> float:
    return math.asin(width**2 - 0.5)


def squared_fill(parameter: float) -> float:
    """It stays under 1.5, so that it cannot stand in for a blur.

    Early steps often reach that limit. A sine lets them come back, where a sigmoid would be flat.
    """
    return math.sin(parameter) + 0.5


@kernel("float64[:, ::1], int64[:, ::1], float64[:, ::1], float64[:, ::1], boolean")
def filter_rows(
    taps: np.ndarray, index: np.ndarray, samples: np.ndarray, pixels: np.ndarray, adjoint: bool
) -> None:
    for row in range(len(taps)):
        for k in range(taps.shape[1]):
            target, source = pixels[row], samples[index[row, k]]
            if adjoint:
                target, source = source, target
            tap = taps[row, k]
            for i in range(target.size):
                target[i] += tap * source[i]


@dataclass(frozen=True)
class Sampling:
    """Along one axis: `samples`, `density` to a pixel, which repeat beyond their ends."""

    pixels: int
    samples: int
    density: int
    reach: int

    @lru_cache(maxsize=16)  # noqa: B019 (the instances are four integers)
    def filter(self, response: Response, by: int | None) -> tuple[np.ndarray, np.ndarray]:
        """Each pixel's taps, or their derivative by one of the response's fields; and samples."""
        places = (np.arange(self.pixels) - self.pixels // 2) * self.density
        centres = response.pixel_scale * places
        nearest, offsets = np.rint(centres).astype(int), np.arange(-self.reach, self.reach + 1)
        waves = np.exp(2j * np.pi * np.outer(centres - nearest, _FREQUENCIES))
        if by in (1, 2):
            step = 1e-4 * np.eye(3)[by]
            gain = (self._gain(*(response + step)) - self._gain(*(response - step))) / 2e-4
        else:
            gain = self._gain(*response)
        if by == 0:
            waves *= 2j * np.pi * np.outer(places, _FREQUENCIES)
        taps = (waves * gain @ np.exp(-2j * np.pi * np.outer(_FREQUENCIES, offsets))).real
        return taps.copy(), (nearest[:, None] + offsets + self.samples // 2) % self.samples

    def _gain(self, scale: float, blur: float, fill: float) -> np.ndarray:
        cycles, width = _FREQUENCIES * self.density, np.sqrt(complex(squared_fill(fill)))
        gaussian = np.exp(np.minimum(-2 * np.pi**2 * blur * cycles**2, 10))
        return self.density * _WINDOW * gaussian * np.sinc(width * cycles).real


class Camera:
    """Light and pixels are both held in column slabs. Without `axes` they are the same thing."""

    def __init__(
        self, axes: tuple[Sampling, Sampling] | None, columns: Slabs, lines: Slabs
    ) -> None:
        self.axes, self._columns, self._lines = axes, columns, lines
        if axes is not None:
            self._rows = Slabs(lines.comm, axes[0].samples)
            self._loop: Callable[..., None] = filter_rows.load(lines.comm, DOUBLE)

    def record(self, light: np.ndarray, response: Response, by: int | None = None) -> np.ndarray:
        """The pixels, or their derivative by one of the response's fields."""
        if self.axes is None:
            return light
        (y, x), light = self.axes, regroup(light, self._columns, self._rows)
        total = np.zeros((y.pixels, len(self._lines.mine)))
        for along_y, along_x in [(None, None)] if by is None else [(by, None), (None, by)]:
            half = np.zeros((x.pixels, light.shape[1]))
            self._loop(*x.filter(response, along_x), light, half, False)
            turned = regroup(half.T, self._rows, self._lines)
            self._loop(*y.filter(response, along_y), turned, total, False)
        return np.ascontiguousarray(total.T)

    def adjoint(self, pixels: np.ndarray, response: Response) -> np.ndarray:
        if self.axes is None:
            return pixels
        y, x = self.axes
        half = np.zeros((y.samples, len(pixels)))
        self._loop(*y.filter(response, None), half, np.ascontiguousarray(pixels.T), True)
        light = np.zeros((x.samples, len(self._rows.mine)))
        self._loop(*x.filter(response, None), light, regroup(half.T, self._lines, self._rows), True)
        return regroup(light.T, self._rows, self._columns).T
