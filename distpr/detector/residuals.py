"""What the residuals of a fit tell of the detector: its noise, and its false pixels."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distpr.detector.stamps import Stamp

SIGMAS = 6.0
"""An outlier misses the model by so many standard deviations, which noise hardly ever does."""
ISOLATION = 6.0
"""It also misses by so many times the median miss of its neighbours."""
NEIGHBOURS = 4
"""Those neighbours are so many pixels on either side of it, along y."""
MOST_REJECTED = 0.01
"""The largest share of a stamp that can be outliers. More than this are a misfit of the model."""
LEAST_SHARE = 0.5
"""Where true light can fill one pixel, an outlier must miss by this share of the model's light."""
LEVELS = 12
"""The classes of brightness in which the noise is measured."""
MOST_SAMPLES = 200_000
"""Longer arrays are thinned to about this size before a quantile is taken, to bound the time."""
QUANTILE, SQUARED_NORMAL_QUANTILE = 0.8, 1.642
"""The quantile of squares from which a variance is first judged, and its value for unit variance.
It ignores a fifth of stray pixels, and unlike the median it is not zero for a few whole counts."""
LEAST_IN_CLASS = 8
"""A class of fewer pixels does not tell its variance even to a half, and is left out."""


class NoiseLaw(NamedTuple):
    """How a pixel's variance grows with its light `I`: `dark + quantum * (I - darkest)`."""

    dark: float
    quantum: float
    darkest: float


def measure_noise(stamps: Sequence[Stamp], models: Sequence[np.ndarray] | None) -> NoiseLaw:
    """Estimate the noise from the finest checkerboard in the residuals, or else in the data.

    Light and misfit are smooth beside it, so it holds little but noise, at any sampling. A masked
    pixel costs only the nine samples about it.
    """
    square, level = _checkerboards(stamps, models, spacing=1)
    if square.size < 4 * LEVELS:  # A mosaic leaves no pixel with all its neighbours.
        square, level = _checkerboards(stamps, models, spacing=2)
    if square.size < 4 * LEVELS:
        return NoiseLaw(dark=1e-4, quantum=1e-2, darkest=0.0)  # Too few pixels: a nominal law.
    darkest = float(np.quantile(level[:: 1 + level.size // MOST_SAMPLES], 0.05))
    return NoiseLaw(*_fit_variance(square, np.maximum(level - darkest, 0)), darkest)


def _checkerboards(
    stamps: Sequence[Stamp], models: Sequence[np.ndarray] | None, spacing: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the squared checkerboard of nine pixels `spacing` apart, and their mean light."""
    squares, levels = [], []
    for number, stamp in enumerate(stamps):
        data = np.where(stamp.used_weights > 0, stamp.intensity, np.nan)
        residual = data if models is None else data - models[number]
        light = data if models is None else models[number]
        for y, x in np.ndindex(spacing, spacing):
            # The squares of the nine taps sum to 36.
            squares.append(_filtered(residual[y::spacing, x::spacing], -2.0).ravel() ** 2 / 36)
            # An even mean is independent of the checkerboard, so that noise does not sort itself.
            levels.append(_filtered(light[y::spacing, x::spacing], 1.0).ravel() / 9)
    square, level = np.concatenate(squares), np.concatenate(levels)
    return square[np.isfinite(square)], level[np.isfinite(square)]


def _spacing(stamp: Stamp) -> int:
    """Return the pixels between measured neighbours along y: 2 under a mosaic, and else 1."""
    is_used = stamp.weights > 0
    return 1 if 2 * np.count_nonzero(is_used[1:] & is_used[:-1]) >= is_used.sum() else 2


def _filtered(image: np.ndarray, middle: float) -> np.ndarray:
    """Return the image filtered by the taps `(1, middle, 1)` along both axes, less its rim."""
    image = image[:-2] + middle * image[1:-1] + image[2:]
    return image[:, :-2] + middle * image[:, 1:-1] + image[:, 2:]


def _fit_variance(squares: np.ndarray, levels: np.ndarray) -> tuple[float, float]:
    """Return the intercept and slope of the variance against the brightness.

    The line is fitted to classes of brightness, whose variances are robust against stray pixels.
    """
    least = max(np.median(levels[:: 1 + levels.size // MOST_SAMPLES]), 1e-6 * levels.max(), 1e-30)
    edges = np.geomspace(least, max(levels.max(), 2 * least), LEVELS)[:-1]
    classes, points = np.searchsorted(edges, levels).astype(np.uint8), []
    for number in range(LEVELS):
        own = classes == number
        if (size := int(own.sum())) >= LEAST_IN_CLASS:
            values = squares[own][:: 1 + size // MOST_SAMPLES]
            variance = np.quantile(values, QUANTILE) / SQUARED_NORMAL_QUANTILE
            # Clip at three standard deviations, and let no large class outweigh all the others.
            variance = np.minimum(values, 9 * variance).mean() if variance else values.mean()
            points.append((levels[own].mean(), variance, min(size, 2000)))
    level, variance, weights = np.transpose(points)
    design = np.array([np.ones_like(level), level / (level.mean() or 1)])
    line = np.full(2, np.median(variance) + 1e-30)
    for _ in range(200):  # Multiplicative updates of the likelihood keep both terms positive.
        fitted = line @ design + 1e-40
        clipped = np.minimum(variance, 1.5 * fitted)  # Misfit can only add to the noise.
        line *= (design @ (weights * clipped / fitted / fitted)) / (
            design @ (weights / fitted) + 1e-300
        )
    return float(line[0]), float(line[1] / (level.mean() or 1))


def find_outliers(
    stamp: Stamp, signal: np.ndarray, background: np.ndarray, *, is_resolved: bool
) -> list[int]:
    """Return the flat indices of cosmic rays, and of hot or dead pixels and lines.

    A misfit of the light spreads over its neighbours, and these do not. That holds only if the
    pixels resolve the light's finest detail.
    """
    model = signal + background
    deviates = stamp.deviates(model)
    misses = abs(deviates)
    is_large = misses > SIGMAS
    if not is_resolved:
        is_large &= abs(stamp.intensity - model) > LEAST_SHARE * signal
    # Where the model misses all the light by much, as under a mirror's ripple, a miss is usual.
    if (is_lit := (signal**2 > stamp.variance(model)) & (stamp.weights > 0)).any():
        is_large &= ~is_lit | (misses > ISOLATION * np.median(misses[is_lit]))
    row, column = np.nonzero(is_large)
    steps = _spacing(stamp) * np.arange(-NEIGHBOURS, NEIGHBOURS + 1)
    around = (row[:, None] + steps) % len(misses)
    is_alone = misses[row, column] > ISOLATION * np.median(misses[around, column[:, None]], axis=1)
    return _with_lines((row * misses.shape[1] + column)[is_alone], stamp, deviates)


def _with_lines(found: np.ndarray, stamp: Stamp, deviates: np.ndarray) -> list[int]:
    """Return the pixels of faulty rows and columns, and those `found` elsewhere if they are few.

    Most pixels of a faulty line lie far off to one side, and those of the lines beside it do not.
    """
    in_line = np.zeros(deviates.shape, bool)
    for lines, marks in ((deviates, in_line), (deviates.T, in_line.T)):
        middle = lines.shape[1] // 2
        typical = abs(np.partition(lines, middle, axis=1)[:, middle])
        padded = np.pad(typical, 1, mode="reflect")
        beside = np.maximum(padded[:-2], padded[2:])
        marks[(typical > SIGMAS / 2) & (typical > ISOLATION / 2 * beside)] = _spacing(stamp) == 1
    found = found[~in_line.ravel()[found]]
    are_few = found.size <= max(MOST_REJECTED * deviates.size, 3)
    return sorted([*np.flatnonzero(in_line).tolist(), *(found.tolist() if are_few else [])])


def find_spikes(stamp: Stamp) -> list[int]:
    """Return the flat indices of pixels far above most of their neighbours. It needs no model."""
    data, step = np.where(stamp.weights > 0, stamp.intensity, stamp.darkest), _spacing(stamp)
    padded = np.pad(data, step, mode="reflect")
    height, width = data.shape
    along_y = np.minimum(padded[:height, step:-step], padded[2 * step :, step:-step])
    along_x = np.minimum(padded[step:-step, :width], padded[step:-step, 2 * step :])
    row, column = np.nonzero(_stands_out(stamp, data, np.minimum(along_y, along_x)))
    ring = np.array([padded[row + step * y, column + step * x] for y, x in np.ndindex(3, 3)])
    level = np.full((height, width), np.inf)
    level[row, column] = np.sort(ring, axis=0)[5]  # Just above the median of the nine.
    with np.errstate(invalid="ignore"):
        found = np.flatnonzero(_stands_out(stamp, data, level))
    above_most = stamp.deviates(np.full(data.shape, np.median(data)))
    return _with_lines(found, stamp, above_most)


def _stands_out(stamp: Stamp, data: np.ndarray, level: np.ndarray) -> np.ndarray:
    """Return where the data exceeds `level` by more than noise and a resolved spot's peak could."""
    return data - level > SIGMAS * np.sqrt(stamp.variance(level)) + 2 * abs(level - stamp.darkest)
