"""Loading a stored pattern: centred, cropped, binned, and in the transform's layout."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby

import numpy as np

from distpr.detector.detector import Detector
from distpr.detector.measurements import Measurements, extract_mask, require_light
from distpr.detector.noise import Noise
from distpr.diffraction.keys import DiffractionKeys
from distpr.errors import count
from distpr.misfits.measured import Measured
from distpr.schema.stacks import Stack
from distpr.transform.grid import GridTransform

Source = Callable[[int, range], np.ndarray]
"""Reads some rows of a plane of the stored pattern, or of a map of its shape."""


def read_pixels(
    read: Source, detector: Detector, z: int, y: np.ndarray, x: np.ndarray
) -> np.ndarray:
    """Return `stored[z][y][:, x]` for arrays of indices, with NaN beyond the stored array."""
    values, (height, width) = np.full((y.size, x.size), np.nan), detector.shape
    (rows,), (columns,) = np.nonzero((y >= 0) & (y < height)), np.nonzero((x >= 0) & (x < width))
    if 0 <= z < len(detector) and rows.size:
        for run in np.split(rows, 1 + np.nonzero(abs(np.diff(y[rows])) != 1)[0]):
            first = y[run].min()
            stored = read(z, range(first, y[run].max() + 1))
            values[np.ix_(run, columns)] = stored[np.ix_(y[run] - first, x[columns])]
    return values


def is_near_the_corner(place: np.ndarray, shape: np.ndarray) -> bool:
    """Return whether a pixel is within an eighth of the array of a corner, along every axis."""
    return bool(np.all(np.minimum(place, shape - place) <= shape / 8))


def bin_taps(factor: int) -> np.ndarray:
    """Return the weights of a bin's pixels. An even bin shares its ends, to stay on the centre."""
    return np.ones(factor) if factor % 2 else np.array([0.5, *np.ones(factor - 1), 0.5])


def binned_noise(noise: Noise, bins: tuple[int, ...]) -> Noise:
    """Return the noise of a binned pixel, from that of a stored one."""
    pixels, squares = math.prod(bins), math.prod(np.sum(bin_taps(each) ** 2) for each in bins)
    return replace(
        noise,
        gaussian=noise.gaussian * squares,
        quantum=noise.quantum * squares / pixels,
        background=noise.background * pixels,
        excess=noise.excess * pixels,
    )


@dataclass(frozen=True)
class Pattern:
    """Reads a stored pattern, or a map of its shape, into this rank's columns of the spectrum.

    `centre` holds the indices at which the zero frequency is stored.
    """

    keys: DiffractionKeys
    detector: Detector
    transform: GridTransform
    centre: list[int]

    def _stored_indices(self, sign: int) -> list[np.ndarray]:
        """Return, for each axis, the stored pixels `[k, tap]` that make the frequency `sign * k`.

        Only a pattern that is stored about its corner wraps around.
        """
        keys, indices = self.keys, []
        may_be_rolled = keys.crop is None and not keys.is_real
        wraps = not any(self.centre) or (
            may_be_rolled and is_near_the_corner(np.array(self.centre), np.array(keys.stored_shape))
        )
        axes = zip(keys.shape, keys.stored_shape, self.centre, keys.bins, strict=True)
        for n, stored, centre, factor in axes:
            k = np.rint(np.fft.fftfreq(n) * n).astype(int)
            within_bin = np.arange(-(factor // 2), factor // 2 + 1)
            k = factor * k[sign * np.arange(n) % n, None] + within_bin
            held = (k >= -(stored // 2)) & (k < stored - stored // 2)
            indices.append(np.where(held, (centre + k) % stored, -1) if wraps else centre + k)
        return indices if len(indices) == 3 else [np.zeros((1, 1), int), *indices]

    def _rows(self, source: Source, sign: int, rows: range) -> np.ndarray:
        """Return some rows of the binned pattern at `sign * k`, counted through all its planes."""
        z, y, x = self._stored_indices(sign)
        z_taps, y_taps, x_taps = (bin_taps(each) for each in (1, *self.keys.bins)[-3:])

        def binned(planes: np.ndarray, lines: np.ndarray) -> np.ndarray:
            stored = [
                read_pixels(source, self.detector, k, lines.ravel(), x.ravel()) for k in planes
            ]
            if z_taps.size == y_taps.size == x_taps.size == 1:
                return stored[0]
            cells = np.reshape(stored, (len(planes), *lines.shape, *x.shape))
            return np.einsum("aybxc,a,b,c->yx", cells, z_taps, y_taps, x_taps)

        planes = groupby(rows, lambda row: row // len(y))
        return np.concatenate([binned(z[k], y[np.array([*run]) % len(y)]) for k, run in planes])

    def load_side(self, source: Source, sign: int) -> np.ndarray:
        """Load the values at `sign * k` alone, without their mirror images."""
        return self.transform.deal(partial(self._rows, source, sign))

    def load(self, source: Source, parity: int = 1) -> np.ndarray:
        """Load this rank's columns, with NaN where nothing was stored.

        A real object has the same data at `k` and `-k`, but for the `parity`: take both.
        """

        def read(rows: range) -> np.ndarray:
            values = self._rows(source, 1, rows)
            if not self.keys.is_real:
                return values
            mirror = parity * self._rows(source, -1, rows)
            both = (values + mirror) / 2 if parity > 0 else values
            return np.where(np.isnan(values), mirror, np.where(np.isnan(mirror), values, both))

        return self.transform.deal(read)

    def load_map(self, source: Stack, plane: int = 0, parity: int = 1) -> np.ndarray:
        """Load a map of the pattern's shape, such as its weights or its known phase."""
        return self.load(partial(self.detector.read, source), parity)

    def measurements(self) -> Measurements:
        """Load the amplitudes, scaled to a mean square of about 1, with their mask. Collective."""
        lines, amplitudes = self.transform.pixels, self.load(self.detector.intensity)
        sums = np.empty((3, len(amplitudes)))
        for _, place in lines.pieces(self.transform.depth):
            intensity = amplitudes[place]
            light = np.nan_to_num(intensity).astype(float)
            sums[:, place] = light.sum(1), np.maximum(light, 0).sum(1), np.isnan(intensity).sum(1)
            intensity[:] = np.copysign(np.sqrt(abs(intensity)), intensity)
        energy, norm, missing = lines.total(sums)
        require_light(self.detector, np.full(len(self.detector), norm))
        weights = extract_mask(amplitudes) if missing else 1.0
        if self.keys.pixel_weights is not None:
            weights = np.where(weights, self.load_map(self.keys.pixel_weights), 0)
        size = math.prod(self.keys.shape)
        unit = math.sqrt(max(energy, norm / 2) / size)
        amplitudes /= unit
        note = f"Left {count(int(missing), 'pixel')} free: masked, not finite or not recorded."
        return Measurements(
            detector=self.detector,
            lines=lines,
            planes=[Measured.of(amplitudes, weights)],
            unit=unit,
            units=np.array([unit]),
            energy=size,
            norms=np.array([norm / unit**2]),
            pixels=size - int(missing),
            complete=not missing,
            notes=[note] if missing else [],
            read_map=self.load_map,
        )
