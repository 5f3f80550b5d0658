"""What a camera adds to a pattern: an offset, bands along its rows and columns, and read noise.

Coherent light is fringed however faint it is, so neighbouring pixels vary together. A camera's own
ground is level, and its pixels vary each by itself. That tells the two apart.
"""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from distpr.detector.measurements import Measurements
from distpr.diffraction.search.reduction import SmallPattern
from distpr.transform.grid import GridTransform

TILES = 8
"""The pattern is cut into so many tiles along each axis, of which the dimmest quarter is tested."""
LEAST_TILE = 8
"""The fewest pixels across a tile. Smaller ones cannot show that they lack fringes."""
LEAST_SHARE = 0.01
"""A ground with a smaller share of the counts adds an amplitude error under 0.1, and is left."""
FRINGED = 0.05
"""Neighbours covary by 0.4 of the squared level in speckle that is oversampled twice, and by more
in finer samples. Under this share, with two standard errors added, the level is not light."""
SIGNIFICANT = 4
"""The standard deviations by which the smoothed pattern exceeds the ground where there is light."""


@dataclass(frozen=True)
class Ground:
    """A camera's ground, in the units and on the grid of the copy of the pattern that shows it.

    Attributes:
        noise: the standard deviation of a dark pixel.
        bands: for each axis, what each index along it adds to the offset. They broadcast.
        is_dark: a mask of the pixels whose light, if any, is lost in the noise.
    """

    offset: float
    noise: float
    bands: list[np.ndarray]
    is_dark: np.ndarray

    def describe(self, unit: float) -> str:
        """Return a note for the user. `unit` brings amplitudes to the data's."""
        banding = np.sqrt(sum(each.var() for each in self.bands))
        offset, banding, noise = unit**2 * np.array([self.offset, banding, self.noise])
        return (
            f"Subtracted a camera's offset of {offset:.3g}, and bands of {banding:.2g}. The "
            f"{self.is_dark.mean():.0%} of the pixels that show only its noise of {noise:.2g} "
            "count as dark. To keep them as they are, set images.background = 0."
        )


def find_ground(pattern: SmallPattern) -> Ground | None:
    """Return the camera's ground, or None if the dimmest part is light, or hardly counts."""
    if min(pattern.shape) < TILES * LEAST_TILE:
        return None
    values, is_dim = pattern.intensity, _dimmest_tiles(pattern)
    dim = values[is_dim]
    level = np.maximum(dim, 0).mean(dtype=float) if dim.size else 0.0
    if not level > LEAST_SHARE * np.square(pattern.amplitudes).mean(dtype=float):
        return None
    ground = _fitted(values, is_dim)
    rest = np.where(is_dim, values - ground.offset - sum(ground.bands), np.nan)
    products = [rest * np.roll(rest, 1, axis) for axis in range(rest.ndim)]
    covariance = max(np.nansum(each) for each in products) / dim.size
    if not covariance + 2 * ground.noise**2 / np.sqrt(dim.size) < FRINGED * level**2:
        return None
    for _ in range(2):  # The bands of the lit rows are known only once their dark ends are.
        is_dark = _shows_no_light(values - ground.offset - sum(ground.bands), is_dim)
        ground = _fitted(values, is_dark & pattern.measured)
    return ground if (pattern.measured & ~is_dark).any() else None


def _dimmest_tiles(pattern: SmallPattern) -> np.ndarray:
    """Return a mask of the measured pixels in the dimmest quarter of the tiles."""
    sums = [np.nan_to_num(pattern.intensity), pattern.measured]
    edges = [np.arange(TILES + 1) * n // TILES for n in pattern.shape]
    for axis, each in enumerate(edges):
        sums = [np.add.reduceat(part, each[:-1], axis, np.float32) for part in sums]
    light, pixels = sums
    means = np.where(pixels > 0, light / np.maximum(pixels, 1), np.nan)
    is_dim = means <= np.nanquantile(means, 0.25) if pixels.any() else pixels > 0
    for axis, each in enumerate(edges):
        is_dim = is_dim.repeat(np.diff(each), axis)
    return is_dim & pattern.measured


def _fitted(values: np.ndarray, is_dark: np.ndarray) -> Ground:
    """Return the offset and the bands that fit these pixels.

    A band is shrunk toward zero as far as the noise could have made it.
    """
    offset, bands = float(values[is_dark].mean(dtype=float)), []
    rest = np.where(is_dark, values - offset, 0).astype(float)
    for axis in range(values.ndim):
        others = tuple(set(range(values.ndim)) - {axis})
        sums, pixels = (each.sum(others, keepdims=True) for each in (rest, is_dark))
        variance, seen = np.square(rest).sum() / pixels.sum(), pixels > 0
        spread = max(np.sum(sums[seen] ** 2 / pixels[seen] - variance) / pixels.sum(), 0)
        bands.append(sums * spread / (pixels * spread + variance + 1e-300))
        rest -= is_dark * bands[-1]
    return Ground(offset, float(rest[is_dark].std()), bands, is_dark)


def _shows_no_light(light: np.ndarray, is_dim: np.ndarray) -> np.ndarray:
    """Return a mask of where the smoothed light is no more than it is in the dimmest tiles."""
    from scipy.ndimage import gaussian_filter

    sigmas, measured = np.maximum(np.array(light.shape) / 128, 2), ~np.isnan(light)
    total, weight = (
        gaussian_filter(each.astype(np.float32), sigmas, mode="wrap", truncate=3)
        for each in (np.nan_to_num(light), measured)
    )
    score = total / np.sqrt(weight + 1e-6)
    return score <= SIGNIFICANT * np.sqrt(np.mean(score[is_dim] ** 2))


def without_ground(
    measurements: Measurements, ground: Ground, transform: GridTransform
) -> Measurements:
    """Take the ground out of the amplitudes, in place, and return them with their new norm.

    Beyond the copy, pixels are dark if nearly all of its border is. Collective.
    """
    data, shape = measurements.planes[0], ground.is_dark.shape
    borders = [ground.is_dark.take(n // 2, axis).mean() for axis, n in enumerate(shape)]
    is_dark_beyond, norms = min(borders) > 0.95, np.empty(len(data.amplitudes))
    for _, place in measurements.lines.pieces(transform.depth):
        pairs = zip(transform.frequencies(place.start, place.stop), transform.shape, strict=True)
        signed = [np.rint(f * n).astype(int) for f, n in pairs]
        index = tuple(k % n for k, n in zip(signed, shape, strict=True))
        within = [(k >= -(n // 2)) & (k < n - n // 2) for k, n in zip(signed, shape, strict=True)]
        bands = zip(ground.bands, index, within, strict=True)
        light = data.amplitudes[place] * abs(data.amplitudes[place]) - ground.offset
        light -= sum(band.ravel()[at] * is_within for band, at, is_within in bands)
        is_dark = np.where(reduce(np.logical_and, within), ground.is_dark[index], is_dark_beyond)
        light *= ~is_dark & data.is_measured(place.start, place.stop)
        data.amplitudes[place] = np.copysign(np.sqrt(abs(light)), light)
        norms[place] = np.maximum(light, 0).sum(axis=1, dtype=float)
    return replace(
        measurements,
        norms=np.array([measurements.lines.total(norms)]),
        notes=[*measurements.notes, ground.describe(measurements.unit)],
    )
