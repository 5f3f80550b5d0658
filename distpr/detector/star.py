"""Locating the star in the frames, and mapping any stray light around it."""

from typing import NamedTuple

import numpy as np

from distpr.detector.binning import binned_plane
from distpr.detector.detector import Detector
from distpr.parallel.communicator import Communicator
from distpr.parallel.slabs import Slabs
from distpr.schema.images import ImageKeys
from distpr.schema.stacks import Stack

MOST_BINS = 512
"""The most bins along a side of the frames. Larger frames are binned, to bound time and memory."""
STRIP = 64
"""The rows of bins that are read at a time, to bound the memory."""
MOST_AVERAGED = 16
"""The most planes that go into the mean image, each of which is sent to every rank."""
UNEVEN = 0.25
"""The sky's typical asymmetry about the star, in a pixel's standard deviations, that counts."""
SIGMA_PER_MEDIAN_STEP = 1.2
"""From the median step between neighbours to their noise. It is 1.05 for Gaussian noise, of which
the removal of cosmic rays takes some away."""
LEAST_SKY = 64**2
"""Fewer good bins are too few to tell a sky's shape from the star's wings."""
SKY_DETAIL = 1 / 32
"""The width of the blur that smooths the sky, as a share of the frame. Stray light is broader."""
NEAR_PIXELS = 6
"""A star so many pixels from the middle counts as centred in any frame."""
NEAR_SHARE = 1 / 16
"""So does one within this share of the frame. That is how well people centre a star by eye."""


class LocatedStar(NamedTuple):
    """Where the star lies in each plane, and a binned image of its surroundings.

    Attributes:
        places: `[plane, 2]`, the centroids `(y, x)` in pixels from the middle.
        mean: `[y, x]` in bins, the mean of some of the planes.
        sigma: about the noise of one pixel, in the data's units.
        bin_size: the width of a bin, in pixels.
    """

    places: np.ndarray
    mean: np.ndarray
    sigma: float
    bin_size: int


def locate_star(keys: ImageKeys, comm: Communicator) -> LocatedStar:
    """Find the star's centroid in every plane. Collective: the ranks share the planes."""
    detector = Detector(keys, keys.images.frame, keys.background or 0.0)
    size, planes = -(-max(detector.shape) // MOST_BINS), len(detector)
    found = {}
    with comm.together():
        for plane in Slabs(comm, planes).mine:
            image, centroid = binned_plane(detector, plane, size, strip=STRIP), np.zeros(2)
            if (place := _centroid(image)) is not None:
                centroid = (place + 0.5) * size - 0.5 - np.array(detector.shape) // 2
            is_averaged = plane % -(-planes // MOST_AVERAGED) == 0
            found[plane] = centroid, image.astype(np.float32) if is_averaged else None
    seen = [each for part in comm.gather_all(found) for each in part.values()]
    images = np.ma.masked_invalid([image for _, image in seen if image is not None])
    steps = abs(np.diff(images[0])).compressed()
    sigma = SIGMA_PER_MEDIAN_STEP * size * float(np.median(steps)) if steps.size else 0.0
    return LocatedStar(
        places=np.array([place for place, _ in seen]),
        mean=images.mean(axis=0).filled(np.nan),
        sigma=sigma,
        bin_size=size,
    )


def map_sky(seen: LocatedStar, keys: ImageKeys) -> Stack | None:
    """Return a smooth map of the background, or None if it is even or cannot be mapped.

    Like the level from `estimate_background`, the map is raised by one standard deviation.

    The star's own wings are nearly symmetric about it, and stray light is not.
    """
    from scipy.ndimage import gaussian_filter, map_coordinates

    image, size, frame = seen.mean, seen.bin_size, keys.images.frame
    centre = (np.median(seen.places, axis=0) + np.array(frame) // 2 + 0.5) / size - 0.5
    grid, good = np.indices(image.shape), np.isfinite(image)
    if keys.flat is not None or good.sum() < LEAST_SKY:
        return None
    radius = np.hypot(*(grid - centre[:, None, None])).astype(int)
    profile = np.bincount(radius[good], image[good]) / np.maximum(1, np.bincount(radius[good]))
    # In bins: somewhat beyond where the star fades into the sky, plus how far it moves.
    lit_radius = (
        1.25 * np.argmax(profile[1:] <= np.quantile(image[good], 0.75))
        + np.ptp(seen.places, axis=0).max() / size
    )
    dark, width = good & (radius > lit_radius), SKY_DETAIL * min(image.shape)

    def smooth(values: np.ndarray) -> np.ndarray:
        """Blur a map. A faint, wider blur bridges the hole that the star leaves."""
        return gaussian_filter(values, width) + 1e-3 * gaussian_filter(
            values, max(lit_radius, width)
        )

    if lit_radius > 0.35 * min(image.shape):  # The star leaves too little sky.
        return None
    sky = smooth(np.where(dark, image, 0)) / np.maximum(smooth(dark * 1.0), 1e-30)
    mirrored = map_coordinates(sky, 2 * centre[:, None, None] - grid, order=0, cval=np.nan)
    if not np.nanmedian(abs(sky - mirrored)[dark]) > 2 * UNEVEN * seen.sigma:
        return None

    def read_rows(plane: int, rows: range) -> np.ndarray:
        places = np.meshgrid(
            *((np.array(n) + 0.5) / size - 0.5 for n in (rows, range(frame[1]))), indexing="ij"
        )
        return map_coordinates(sky, places, order=1, mode="nearest") + seen.sigma

    return Stack("the mapped background", (1, *frame), False, read_rows)


def _centroid(image: np.ndarray) -> np.ndarray | None:
    """Return the centroid `[y, x]` of what stands out from the noise, or None if nothing does.

    Light under a hundredth of the peak does not count either.
    """
    good = np.isfinite(image)
    if not good.any():
        return None
    low, level = np.quantile(image[good], [0.1, 0.4])
    light = np.where(good, image - level, 0)
    # In Gaussian noise those two quantiles lie one sigma apart, so this cuts at five.
    light = np.maximum(light - max(5 * (level - low), 0.01 * light.max()), 0)
    if not light.any():
        return None
    sums = light.sum(axis=1), light.sum(axis=0)
    return np.array([each @ np.arange(each.size) for each in sums]) / light.sum()


def window_offsets(places: np.ndarray, shape: tuple[int, int], *, each: bool) -> np.ndarray:
    """Return how far to move the used part of each frame, `[plane, 2]` in whole pixels.

    With `each`, every plane follows its own place, and otherwise all follow the median. Nothing
    moves if the star is near the middle anyway.
    """
    wanted = places if each else np.broadcast_to(np.median(places, axis=0), places.shape)
    return np.rint(wanted * (not is_near_the_middle(wanted, shape))).astype(int)


def is_near_the_middle(offsets: np.ndarray, shape: tuple[int, int]) -> bool:
    """Return whether a star at these offsets, in pixels, counts as centred in its frame."""
    return bool(abs(offsets).max() <= max(NEAR_PIXELS, NEAR_SHARE * min(shape)))
