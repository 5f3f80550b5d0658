"""Small copies of a pattern, on which many starts are cheap.

Cropping coarsens the object, and binning drops the empty space around it. All arrays here are whole
on every rank, with zero frequency in the corner.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distpr.misfits.measured import Measured
from distpr.transform.grid import GridTransform

WIDEST_COPY = {2: 1024, 3: 128}
"""How many pixels across, about the centre, each rank holds of a pattern with so many axes."""
QUICK_LENGTHS = (8, 16, 24, 32, 48, 64, 80, 128, 160, 256, 320, 512, 1024)
"""The lengths that FFTW transforms well without first timing its plans."""
LEAST_BINNED_LENGTH = 32
"""Binning leaves at least this many pixels along an axis."""
LEAST_OVERSAMPLING = 2.8
"""The grid's width over the object's along an axis, after binning. The filter of `_binned` leaves
such fringes nearly whole."""
SHELLS = 24
"""The shells of frequency into which a copy is cut, to state a resolution."""


def frequencies(shape: tuple[int, ...]) -> list[np.ndarray]:
    """Return, for each axis, the signed index of each pixel. They broadcast to the shape."""
    indices = [np.rint(np.fft.fftfreq(n) * n).astype(int) for n in shape]
    return list(np.meshgrid(*indices, indexing="ij", sparse=True))


@dataclass(frozen=True)
class SmallPattern:
    """A cropped and binned copy of a pattern's intensities, NaN where nothing was measured.

    Pixel `k` lies at the frequency `bins * k` of the full grid, whose shape is `full_shape`.
    """

    intensity: np.ndarray
    bins: tuple[int, ...]
    full_shape: tuple[int, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.intensity.shape

    @cached_property
    def pixel(self) -> np.ndarray:
        """The width of its object's pixels along each axis, in those of the full grid."""
        return np.array(self.full_shape) / self.bins / self.shape

    @cached_property
    def shells(self) -> np.ndarray:
        """The shell of each pixel, from 0 at the centre. The last takes in the corners."""
        triples = zip(frequencies(self.shape), self.bins, self.full_shape, strict=True)
        cycles = np.sqrt(sum(np.square(k * b / n, dtype=np.float32) for k, b, n in triples))
        return np.minimum(cycles * self.period(1), SHELLS - 1).astype(np.uint8)

    def period(self, shells: int) -> float:
        """Return the finest period within so many shells, in pixels of the full grid's object."""
        return float(2 * self.pixel.min() * SHELLS / shells)

    def shell_sums(self, values: np.ndarray) -> np.ndarray:
        """Return the sum of real values over each shell."""
        return np.bincount(self.shells.ravel(), values.ravel(), SHELLS)

    @cached_property
    def measured(self) -> np.ndarray:
        return ~np.isnan(self.intensity)

    @cached_property
    def amplitudes(self) -> np.ndarray:
        return np.sqrt(np.maximum(np.nan_to_num(self.intensity), 0)).astype(np.float32)

    @cached_property
    def envelope(self) -> np.ndarray:
        """The intensity with its fringes smoothed away, and its gaps filled."""
        from scipy.ndimage import gaussian_filter

        # A 24th of the pattern is about a fringe of an object that is 24 pixels across.
        light, weight = (
            gaussian_filter(each, np.array(self.shape) / 24, mode="wrap", truncate=3)
            for each in (self.amplitudes**2, self.measured.astype(np.float32))
        )
        return light / (weight + 1e-6) + 1e-9 * light.max()

    @cached_property
    def asymmetry(self) -> float:
        """The relative difference of the amplitudes at `k` and `-k`. A real object has none."""
        axes = tuple(range(len(self.shape)))
        root = np.where(self.measured, self.amplitudes, np.nan)
        mirror = np.roll(np.flip(root), 1, axes)
        odd, even = (np.nansum(each**2) for each in (root - mirror, root + mirror))
        return float(np.sqrt(odd / even)) if even else 1.0


def gather_frequencies(
    transform: GridTransform,
    shape: tuple[int, ...],
    bins: tuple[int, ...],
    read: Callable[[slice], np.ndarray],
) -> np.ndarray:
    """Every `bins`-th value about the centre of a distributed spectrum. Collective.

    `read` gives some of this rank's columns.
    """
    full, gathered = transform.shape, np.zeros(shape, np.complex64)
    # For each axis, where each frequency of the full grid goes; -1 for nowhere.
    targets = [np.full(n, -1) for n in full]
    for target, k, factor in zip(targets, frequencies(shape), bins, strict=True):
        target[factor * k.ravel()] = np.arange(k.size)
    for _, place in transform.columns.pieces(transform.depth):
        values, indices = read(place), transform.indices(place.start, place.stop)
        for sign in (1, -1) if transform.real else (1,):
            pairs = zip(targets, indices, strict=True)
            where = np.broadcast_arrays(*(target[sign * index] for target, index in pairs))
            wanted = np.all([each >= 0 for each in where], axis=0)
            if sign < 0:  # Only the mirror images that are not stored themselves.
                halved = transform.order[0]
                wanted &= 2 * indices[halved] % full[halved] != 0
            chosen = values[wanted]
            gathered[tuple(each[wanted] for each in where)] = chosen if sign > 0 else chosen.conj()
    return transform.comm.sum(gathered)


def central_copy(data: Measured, transform: GridTransform) -> SmallPattern:
    """Return the middle of a distributed pattern, unbinned. Collective."""
    full, bins = transform.shape, (1,) * len(transform.shape)

    def intensity(place: slice) -> np.ndarray:
        amplitudes = data.amplitudes[place]
        is_measured = data.is_measured(place.start, place.stop)
        return np.where(is_measured, amplitudes * abs(amplitudes), np.nan)

    shape = tuple(min(n, WIDEST_COPY[len(full)]) for n in full)
    values = gather_frequencies(transform, shape, bins, intensity)
    return SmallPattern(values.real.copy(), bins, full)


def object_widths(pattern: SmallPattern) -> tuple[np.ndarray, np.ndarray]:
    """Return the share of the grid that the object spans along each axis, in two readings.

    The first comes from the whole autocorrelation. The second comes from its central part alone,
    and takes outlying spots for a camera's ripple, not for far parts of the object.

    The pattern is first flattened, which shows the object's edges, and faded toward its gaps, whose
    own edges would ring through the whole grid.
    """
    from scipy import fft, ndimage

    weight = pattern.envelope**-0.5
    if not pattern.measured.all():
        # Widen each gap by two pixels, so that its blurred edge ends outside it.
        near_gap = ndimage.maximum_filter(~pattern.measured, 5, mode="wrap").astype(np.float32)
        weight *= 1 - ndimage.gaussian_filter(near_gap, 1.0, mode="wrap")
    power = abs(fft.ifftn(weight * (pattern.amplitudes**2 - pattern.envelope))) ** 2
    power = ndimage.gaussian_filter(power, 1.5, mode="wrap")  # Over a few speckles.
    # Smoothed noise stays under three times its lower quartile.
    floor = min(max(3 * np.quantile(power, 0.25), 1e-3 * power.max()), power.max())
    parts, middle = ndimage.label(np.fft.fftshift(power >= floor))[0], np.array(power.shape) // 2
    places = np.argwhere(parts)
    lags, is_central = abs(places - middle), parts[tuple(places.T)] == parts[tuple(middle)]
    whole, central = lags.max(axis=0), lags[is_central if is_central.any() else ...].max(axis=0)
    return (whole + 1) / power.shape, (central + 1) / power.shape


def reduced(pattern: SmallPattern, widths: np.ndarray, most_pixels: int) -> SmallPattern:
    """Return a copy of at most so many pixels, for an object that spans `widths` of the grid.

    It is binned as far as the fringes allow, and then cropped where that loses the least light.
    """
    if pattern.intensity.size <= most_pixels:
        return pattern
    values, bins = np.fft.fftshift(pattern.intensity), []
    for axis, (width, n) in enumerate(zip(widths, pattern.shape, strict=True)):
        fringes_allow = int(1 / (LEAST_OVERSAMPLING * width))
        bins.append(max(1, min(fringes_allow, n // LEAST_BINNED_LENGTH)))
        values = _binned(values, axis, bins[-1]) if bins[-1] > 1 else values
        values = values if values.shape[axis] in QUICK_LENGTHS else _cropped(values, axis)
    while values.size > most_pixels:
        crops = [_cropped(values, axis) for axis in range(values.ndim)]
        crops = [each for each in crops if each.size < values.size]
        light = np.nansum(values, dtype=float)
        losses = [(light - np.nansum(c, dtype=float)) / (values.size - c.size) for c in crops]
        values = crops[np.argmin(losses)]
    return SmallPattern(np.fft.ifftshift(values), tuple(bins), pattern.full_shape)


def _cropped(centred: np.ndarray, axis: int) -> np.ndarray:
    """Crop an axis about its middle, to the next shorter of `QUICK_LENGTHS`."""
    n = centred.shape[axis]
    length = max((each for each in QUICK_LENGTHS if each < n), default=n)
    return centred.take(np.arange(length) + n // 2 - length // 2, axis)


def _binned(centred: np.ndarray, axis: int, factor: int) -> np.ndarray:
    """Keep every `factor`-th pixel along an axis, averaged with its neighbours by Keys's cubic.

    A plain sum would blur the fringes. Beside a gap a pixel stands alone, so no gap grows.
    """
    from scipy.ndimage import convolve1d

    t = abs(np.arange(1 - 2 * factor, 2 * factor)) / factor
    taps = np.where(t < 1, 1.5 * t**3 - 2.5 * t**2 + 1, -0.5 * t**3 + 2.5 * t**2 - 4 * t + 2)
    n = centred.shape[axis]
    kept = n // 2 + factor * (np.arange(n // factor) - n // factor // 2)
    smooth = convolve1d(centred, taps / factor, axis, mode="nearest").take(kept, axis)
    return np.where(np.isnan(smooth), centred.take(kept, axis), smooth)
