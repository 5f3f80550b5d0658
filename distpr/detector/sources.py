"""Finding point sources in a stack of frames: where they are, and how far their light reaches.

Lengths are in pixels of the frames. `spot` is the width of the sharpest image there can be, and
`radii` say for each plane how far defocus spreads it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from distpr.detector.binning import binned_plane
from distpr.detector.detector import Detector
from distpr.parallel.communicator import Communicator
from distpr.parallel.slabs import Slabs

MOST_WIDTH = 1024
"""The most bins along a side of an overview. Larger frames are binned, to bound the time."""
MOST_PIXELS = 1 << 25
"""The most bins in all its planes, which every rank holds: 128 MiB in single precision."""
STRIP = 128
"""The rows of bins that are read at a time, to bound the memory."""
SIGNIFICANCE = 8.0
"""A source's least height, in standard deviations. Noise reaches about 5 somewhere among a million
places."""
FAINTEST = 0.015
"""A source's least height as a share of the brightest, whose diffraction rings lie below this."""
BRIGHT = 4.0
"""The level at which a source's light ends, in standard deviations. Fainter wings say little, and
are hard to tell from stray light."""
EVENNESS = 0.5
"""In standard deviations of a bin. Fainter light cannot be told from an uneven background, however
many bins it covers."""
LOBES = 3.0
"""The least width of the matched filter, in spots. Aberrations break an image into lobes, which
smoothing over this width joins again."""
MOST_PEAKS = 2000
"""The highest peaks that are considered. Each is compared with all before it, so this bounds the
time."""
SIGMA_PER_MEAN_STEP = 2.2
"""From the mean of the smaller three quarters of the steps between neighbours to their noise. It is
1.4 for Gaussian noise, of which the removal of cosmic rays takes some away."""
SHARPEST_PLANES = 8
"""The most planes in which sources are sought. The sharpest few show them best."""
VACATED = 0.3
"""A place is dark if it has under this share of the source's height. Defocus and drift leave more,
since the matched filter is as wide as the light."""
UNDIMMED = 0.75
"""A spot that keeps this share of its height far from the focus is dirt in the camera."""
SURROUNDINGS = 1.2
"""How far beyond the light's largest radius its profile runs, so as to reach the background."""
MOST_RINGS = 40
"""The rings of that profile. Finer ones would hold too few bins for a steady median."""
DARK_RINGS = 4
"""Light beyond so many dark rings is not the source's, but a neighbour's or the frame's edge."""
LEAST_CONTRAST = 0.1
"""The light of a source too faint for `BRIGHT` ends at this share of its peak."""
CENTROID_FLOOR = 0.05
"""The share of the peak that is taken off before a centroid, so that wide wings do not pull it."""
CUT_OFF = 0.25
"""Light that has this share of its peak at the rim is cut by it, which biases a centroid."""
VALLEY_SAMPLES = 24
"""The points at which the way between two peaks is tried. A valley that parts them is broad."""


class Source(NamedTuple):
    """A spot: its `place`, `[y, x]` in pixels, and its `height` in the matched filter.

    One that `is_dirt` does not change with the focus.
    """

    place: np.ndarray
    height: float
    is_dirt: bool


@dataclass(frozen=True)
class Overview:
    """All planes in use, `[plane, y, x]`, in bins of `size` pixels, without spikes or gaps."""

    images: np.ndarray
    size: int
    spot: float

    @classmethod
    def of(cls, detector: Detector, spot: float, comm: Communicator) -> "Overview":
        """Read and bin all planes. Collective: each rank reads some, and gets all."""
        pixels = len(detector) * detector.shape[0] * detector.shape[1]
        size = int(np.ceil(max(max(detector.shape) / MOST_WIDTH, np.sqrt(pixels / MOST_PIXELS))))
        with comm.together():
            mine = [_binned(detector, plane, size) for plane in Slabs(comm, len(detector)).mine]
        return cls(np.array([each for part in comm.gather_all(mine) for each in part]), size, spot)

    @cached_property
    def sigma(self) -> float:
        """The noise of a dark bin. Rounding can hide it from a median, but not from this mean."""
        planes, rows = self.images.shape[:2]
        images = self.images[:: 1 + planes // 4, :: 1 + rows // 256]  # A sample, to bound the time.
        steps = np.sort(abs(np.diff(images)).ravel())
        noise = SIGMA_PER_MEAN_STEP * float(steps[: steps.size * 3 // 4 + 1].mean())
        return max(noise, 1e-7 * np.ptp(images), 1e-30)  # At least single precision's rounding.

    @cached_property
    def light(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each plane, the places `[bin, 2]` in pixels that are clearly lit, and their light."""
        width, found = self._width(0), []
        for image in self.images:
            smooth = ndimage.uniform_filter(image, width)
            smooth -= np.quantile(smooth[::2, ::2], 0.25)
            is_lit = smooth > max(SIGNIFICANCE * self.sigma / width, CENTROID_FLOOR * smooth.max())
            found.append((self._in_pixels(np.argwhere(is_lit)), smooth[is_lit].astype(float)))
        return found

    def shows_light(self, plane: int, place: np.ndarray, radius: float) -> bool:
        """Whether light of about this radius stands out from the noise at a place, in one plane."""
        width = self._width(radius)
        values, y, x = self._about(plane, place, 1.5 * width * self.size)
        is_inside = np.maximum(abs(y), abs(x)) <= width * self.size / 2
        if is_inside.all() or not is_inside.any():
            return True
        height = values[is_inside].mean() - np.median(values[~is_inside])
        return bool(height > self.sigma * max(SIGNIFICANCE / np.sqrt(is_inside.sum()), EVENNESS))

    def _in_pixels(self, bins: np.ndarray) -> np.ndarray:
        return (np.asarray(bins) + 0.5) * self.size - 0.5

    def _in_bins(self, pixels: np.ndarray) -> np.ndarray:
        return (pixels + 0.5) / self.size - 0.5

    def _width(self, radius: float) -> int:
        """Return the side of a square that holds light of this radius, in an odd number of bins."""
        width = min(max(2 * radius, LOBES * self.spot) / self.size, min(self.images.shape[1:]) / 2)
        return max(3, 2 * int(width / 2) + 1)

    def _matched(self, plane: int, width: int) -> np.ndarray:
        """Return the matched filter: the mean over a square about each bin, less that around it."""
        image = self.images[plane]
        return ndimage.uniform_filter(image, width) - ndimage.uniform_filter(image, 3 * width)

    def sharpest_plane(self) -> float:
        """Return the fractional index, among the planes in use, where the brightest spot peaks."""
        width = max(1, round(self.spot / self.size))
        heights = np.array(
            [
                ndimage.uniform_filter(each, width).max() - np.median(each[::4])
                for each in self.images
            ]
        )
        weights = np.maximum(heights - heights.max() / 2, 0)
        return float(weights @ np.arange(weights.size) / weights.sum()) if weights.any() else 0.0

    def find_sources(self, radii: np.ndarray) -> list[Source]:
        """Return the spots that stay in one place, the brightest first. One at least is no dirt."""
        widths = np.array([self._width(each) for each in radii])
        planes = np.argsort(widths, kind="stable")[:SHARPEST_PLANES]
        planes = planes[widths[planes] <= 2 * widths.min()]
        width = int(widths[planes].min())
        score = np.mean([self._matched(plane, widths[plane]) for plane in planes], axis=0)
        score = ndimage.gaussian_filter(score, min(width / 4, 4))
        least = max(
            SIGNIFICANCE * self.sigma / width / np.sqrt(len(planes)), FAINTEST * score.max()
        )
        is_local_maximum = score == ndimage.maximum_filter(score, width)
        is_peak = is_local_maximum & (score >= min(least, score.max()))
        peaks = np.argwhere(is_peak)[np.argsort(-score[is_peak], kind="stable")][:MOST_PEAKS]
        kept: list[np.ndarray] = []
        for peak in peaks:
            nearest = min(kept, key=lambda other: np.hypot(*other - peak), default=None)
            if nearest is None or _has_valley(score, peak, nearest):
                kept.append(peak)
        is_dirt = np.zeros(len(kept), bool)
        if widths.max() >= 2 * width:  # That defocus would dim any source fourfold, but not dirt.
            far = self._matched(int(widths.argmax()), width)
            far = ndimage.gaussian_filter(far, min(width / 4, 4))
            is_dirt = np.array([far[*peak] >= UNDIMMED * score[*peak] for peak in kept])
        return [
            Source(self._in_pixels(peak), float(score[*peak]), bool(flag and not is_dirt.all()))
            for peak, flag in zip(kept, is_dirt, strict=True)
        ]

    def follow_jumps(self, radii: np.ndarray) -> np.ndarray | None:
        """Return a lone source's place in each plane, `[plane, 2]`, if it jumps; otherwise None.

        It jumps if some plane shows it clearly where the sharpest is dark, and is dark where the
        sharpest shows it.
        """
        widths, sharpest = [self._width(each) for each in radii], int(np.argmin(radii))
        places, has_jumped = [], False
        home = np.unravel_index(
            self._matched(sharpest, widths[sharpest]).argmax(), self.images.shape[1:]
        )
        for plane in sorted({*range(0, len(radii), 1 + len(radii) // 4), len(radii) - 1}):
            score = self._matched(plane, widths[plane])
            peak = np.unravel_index(score.argmax(), score.shape)
            is_clear = score[peak] > 3 * SIGNIFICANCE * self.sigma / widths[plane]
            if is_clear and score[home] < VACATED * score[peak]:
                has_jumped |= self._matched(sharpest, widths[plane])[peak] < VACATED * score[peak]
        if not has_jumped:
            return None
        for plane, width in enumerate(widths):
            score = ndimage.uniform_filter(self._matched(plane, width), width // 2 + 1)
            places.append(np.unravel_index(score.argmax(), score.shape))
        return self._in_pixels(np.array(places))

    def _about(self, plane: int, place: np.ndarray, radius: float) -> tuple[np.ndarray, ...]:
        """Return the bins of a square about a place, and their offsets along y and x in pixels."""
        middle, half = self._in_bins(place), radius / self.size + 1
        rows, columns = (
            np.arange(max(0, int(each - half)), min(length, int(each + half) + 2))
            for each, length in zip(middle, self.images.shape[1:], strict=True)
        )
        y, x = np.meshgrid(rows - middle[0], columns - middle[1], indexing="ij")
        return self.images[plane][np.ix_(rows, columns)], y * self.size, x * self.size

    def light_radius(self, plane: int, place: np.ndarray, most: float) -> float:
        """Return how far from a place, up to `most`, its light stands out from the background."""
        values, y, x = self._about(plane, place, SURROUNDINGS * most)
        step = max(self.size, self.spot, most / MOST_RINGS)
        rings = (np.hypot(y, x) / step).astype(np.int16).ravel()
        counts = np.bincount(rings)
        parts = np.split(values.ravel()[np.argsort(rings, kind="stable")], np.cumsum(counts)[:-1])
        # Each ring's median, which a neighbouring source hardly moves.
        profile = np.array(
            [np.partition(p, p.size // 2)[p.size // 2] if p.size else 0 for p in parts]
        )
        inner = min(len(profile), int(SURROUNDINGS * most / step) + 1)
        light = profile - profile[:inner][counts[:inner] > 0].min(initial=np.inf)
        chance = self.sigma * np.maximum(4 / np.sqrt(np.maximum(counts, 1)), EVENNESS)
        least = np.maximum(min(BRIGHT * self.sigma, LEAST_CONTRAST * light.max()), chance)
        (lit,) = np.nonzero(((light > least) & (counts > 0))[:inner])
        lit = lit[lit >= light[:inner].argmax()]
        ends = lit[np.diff(lit, append=np.inf) > DARK_RINGS]
        return float(min(most, (ends[0] + 1) * step)) if ends.size else 0.0

    def centroid(self, plane: int, place: np.ndarray, radius: float) -> np.ndarray | None:
        """Return the centroid `[y, x]` of the light within a radius of a place.

        Returns None if the light is faint, or if the frame's edge cuts it.
        """
        for _ in range(2):
            values, y, x = self._about(plane, place, radius)
            is_inside = np.hypot(y, x) <= radius + self.size
            light = ndimage.uniform_filter(values, 3)
            light = light - np.median(light[~is_inside] if not is_inside.all() else light)
            light = np.maximum(light - max(self.sigma, CENTROID_FLOOR * light.max()), 0) * is_inside
            rim = max(light[[0, -1]].max(), light[:, [0, -1]].max())
            is_faint, is_cut = light.max() < 2 * self.sigma, rim > CUT_OFF * light.max()
            if is_faint or is_cut:
                return None
            place = place + np.array([(light * y).sum(), (light * x).sum()]) / light.sum()
        return place


def _has_valley(score: np.ndarray, peak: np.ndarray, higher: np.ndarray) -> bool:
    """Whether the way to a higher peak falls below half of this one, which makes them two."""
    way = np.rint(np.linspace(peak, higher, VALLEY_SAMPLES)).astype(int)
    return bool(score[tuple(way.T)].min() < score[tuple(peak)] / 2)


def _binned(detector: Detector, plane: int, size: int) -> np.ndarray:
    """Return a plane in bins of `size` pixels. A gap takes the value of the nearest good bin."""
    image = binned_plane(detector, plane, size, strip=STRIP, dtype=np.float32)
    if not (is_good := np.isfinite(image)).any():
        return np.zeros_like(image)
    if is_good.all():
        return image
    nearest = ndimage.distance_transform_edt(~is_good, return_distances=False, return_indices=True)
    return image[tuple(nearest)]
