"""Finding the zero frequency of a stored pattern."""

from itertools import product
from typing import NamedTuple

import numpy as np

from distpr.detector.detector import Detector
from distpr.diffraction.keys import DiffractionKeys
from distpr.diffraction.pattern import is_near_the_corner, read_pixels
from distpr.errors import count
from distpr.parallel.communicator import Communicator
from distpr.parallel.slabs import Slabs, pieces

REACH = 3
"""In pixels: how far from the first estimate a centre of symmetry is sought."""
WINDOW = 12
"""In pixels: the half-width of the part that is compared with its mirror image."""
HOT_FACTOR = 50
"""A hot pixel outshines its neighbours by this factor, which no oversampled speckle does."""
LEAST_SPIKE_SHARE = 1e-3
"""A pixel with a smaller share of the light hardly moves the centroid, and is not tested."""


def find_centre(
    keys: DiffractionKeys, detector: Detector, comm: Communicator
) -> tuple[list[int], list[str]]:
    """Return the indices of the stored pattern's zero frequency, and notes for the user.

    That is the corner if the light lies there. Otherwise it is the centre of symmetry for a real
    object, and the light's centroid for a complex one. A complex object's pattern need not be
    symmetric, so a centroid near the middle counts as the middle, unless the pattern is cropped.
    """
    shape, (centroid, hot) = np.array(keys.stored_shape), _centroid(keys, detector, comm)
    # Speckles move a centroid by a few pixels, and by more in a pattern that is sampled finely.
    is_near_the_middle = np.all(abs(centroid - shape // 2) <= np.maximum(2, shape / 16))
    keeps_the_middle = keys.crop is None and is_near_the_middle
    notes = []
    if hot:
        notes.append(
            f"Sought the centre without {count(len(hot), 'hot pixel')}, such as {min(hot)}. Mark "
            "those within the crop in images.mask."
        )
    if is_near_the_corner(centroid, shape):
        return [0] * len(shape), [*notes, "The pattern is stored with its centre in the corner."]
    if keys.is_real:
        centre = comm.on_root(lambda: _centre_of_symmetry(detector, centroid, shape))
    else:
        centre = (shape // 2 if keeps_the_middle else centroid).tolist()
    if centre != (shape // 2).tolist():
        notes.append(f"Found the pattern's centre at {centre}.")
    return centre, notes


class _Spike(NamedTuple):
    """A pixel far brighter than its neighbours. It is hot if it is far more than a photon too."""

    z: int
    y: int
    x: int
    light: float
    is_hot: bool


def _spikes(light: np.ndarray, is_masked: np.ndarray, z: int, first_row: int) -> list[_Spike]:
    """Return the spikes in some rows `[y, x]` of plane `z`. No oversampled speckle is so narrow."""
    if min(light.shape) < 3 or not light.any():
        return []
    y, x = np.nonzero(light > LEAST_SPIKE_SHARE * light.sum())
    around, masked = (
        np.lib.stride_tricks.sliding_window_view(np.pad(each, 1, "wrap"), (3, 3))[y, x]
        for each in (light, is_masked)
    )
    # A pixel in a chink of the mask stands out only because its neighbours are unknown.
    has_neighbours = masked.sum(axis=(1, 2)) <= 4
    y, x, around = y[has_neighbours], x[has_neighbours], around[has_neighbours]
    # The third brightest of the nine, so that two hot pixels may touch.
    usual, photon = np.sort(around.reshape(-1, 9))[:, -3], light[light > 0].min()
    return [
        _Spike(z, first_row + int(row), int(column), value, value > HOT_FACTOR * (near + photon))
        for row, column, value, near in zip(y, x, light[y, x], usual, strict=True)
        if value > HOT_FACTOR * near
    ]


def _centroid(
    keys: DiffractionKeys, detector: Detector, comm: Communicator
) -> tuple[np.ndarray, set[tuple[int, int]]]:
    """Return the indices of the light's centroid, and the hot pixels `(y, x)` left out of it.

    It is taken on a circle, so that neither an even background nor a corner's wrapping moves it.
    """
    spikes: list[_Spike] = []
    planes, (height, width) = len(detector), detector.shape
    parts = [(z, rows) for z in range(planes) for rows in pieces(range(height), width)]
    z_sums, y_sums, x_sums = np.zeros(planes), np.zeros(height), np.zeros(width)
    with comm.together():
        for number in Slabs(comm, len(parts)).mine:
            z, rows = parts[number]
            intensity = detector.intensity(z, rows)
            light = np.maximum(np.nan_to_num(intensity), 0)
            spikes += _spikes(light, np.isnan(intensity), z, rows.start)
            z_sums[z] += light.sum()
            y_sums[rows] += light.sum(axis=1)
            x_sums += light.sum(axis=0)
    # A pixel that is hot in one frame is left out of all, even where no other is lit beside it.
    hot = set().union(*comm.gather_all({(each.y, each.x) for each in spikes if each.is_hot}))
    for spike in (each for each in spikes if (each.y, each.x) in hot):
        z_sums[spike.z] -= spike.light
        y_sums[spike.y] -= spike.light
        x_sums[spike.x] -= spike.light
    sums = [comm.sum(each) for each in (z_sums, y_sums, x_sums)][-len(keys.stored_shape) :]
    turns = np.array([-np.angle(np.fft.fft(each, max(2, each.size))[1]) for each in sums])
    centroid = np.rint(turns / (2 * np.pi) * keys.stored_shape + 1e-6).astype(int)
    return centroid % keys.stored_shape, hot


def _centre_of_symmetry(detector: Detector, near: np.ndarray, shape: np.ndarray) -> list[int]:
    """Return the indices of the stored pattern's centre of symmetry, sought about `near`."""
    spans = [np.arange(c - REACH - WINDOW, c + REACH + WINDOW + 1) for c in near]
    return np.clip(near + most_symmetric(_read_about(detector, spans)), 0, shape - 1).tolist()


def most_symmetric(intensity: np.ndarray) -> np.ndarray:
    """Return the offset in pixels of the centre of symmetry from the middle of `intensity`.

    That is a square or cube of half-width `REACH + WINDOW`, with NaN where nothing was measured. A
    real object's pattern is the same at `k` and `-k`, wherever both were measured.
    """
    cube = np.sqrt(np.maximum(intensity, 0), dtype=float)
    # This makes an offset look asymmetric if little light was measured on both sides of it.
    doubt = 1e-3 * np.nansum(cube**2) + 1e-300

    def asymmetry(offset: tuple[int, ...]) -> float:
        part = cube[tuple(slice(each, each + 2 * WINDOW + 1) for each in offset)]
        both = ~np.isnan(part + np.flip(part))
        odd, even = (part - np.flip(part))[both], (part + np.flip(part))[both]
        return (odd @ odd + doubt) / (even @ even + doubt)

    best = min(product(range(2 * REACH + 1), repeat=cube.ndim), key=asymmetry)
    return np.array(best) - REACH


def _read_about(detector: Detector, spans: list[np.ndarray]) -> np.ndarray:
    """Read the intensities at these indices along each axis, with NaN beyond the stored array."""
    planes = spans[0] if len(spans) == 3 else [0]
    values = [read_pixels(detector.intensity, detector, z, *spans[-2:]) for z in planes]
    return np.array(values) if len(spans) == 3 else values[0]
