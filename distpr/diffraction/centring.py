"""Finding the zero frequency of a stored pattern."""

from itertools import product

import numpy as np

from distpr.detector.detector import Detector
from distpr.diffraction.keys import DiffractionKeys
from distpr.diffraction.pattern import pick
from distpr.parallel.communicator import Communicator
from distpr.parallel.slabs import Slabs, pieces

REACH, WINDOW = 3, 12
"""How far from the first estimate a centre of symmetry is sought, and over what half-width."""


def find_centre(keys: DiffractionKeys, detector: Detector, comm: Communicator) -> list[int]:
    """A corner or the middle, if the light lies there; otherwise the light's centroid.

    A complex object's pattern need not be symmetric, so near the middle only a crop moves it.
    """
    shape, centroid = np.array(keys.stored_shape), _centroid(keys, detector, comm)
    if np.all(np.minimum(centroid, shape - centroid) <= shape / 8):
        return [0] * len(shape)
    if keys.is_real:
        return comm.on_root(lambda: _most_symmetric(detector, centroid, shape))
    stays = keys.crop is None and np.all(abs(centroid - shape // 2) <= np.maximum(2, shape / 16))
    return (shape // 2 if stays else centroid).tolist()


def _centroid(keys: DiffractionKeys, detector: Detector, comm: Communicator) -> np.ndarray:
    """On a circle, so that neither an even background nor a corner's wrapping moves it."""
    planes, (height, width) = len(detector), detector.shape
    parts = [(z, rows) for z in range(planes) for rows in pieces(range(height), width)]
    z_sums, y_sums, x_sums = np.zeros(planes), np.zeros(height), np.zeros(width)
    with comm.together():
        for number in Slabs(comm, len(parts)).mine:
            z, rows = parts[number]
            light = np.maximum(np.nan_to_num(detector.intensity(z, rows)), 0)
            z_sums[z] += light.sum()
            y_sums[rows] += light.sum(axis=1)
            x_sums += light.sum(axis=0)
    sums = [comm.sum(each) for each in (z_sums, y_sums, x_sums)][-len(keys.stored_shape) :]
    turns = np.array([-np.angle(np.fft.fft(each, max(2, each.size))[1]) for each in sums])
    return np.rint(turns / (2 * np.pi) * keys.stored_shape + 1e-6).astype(int) % keys.stored_shape


def _most_symmetric(detector: Detector, near: np.ndarray, shape: np.ndarray) -> list[int]:
    """A real object's pattern is the same at `k` and `-k`, wherever both were measured."""
    spans = [np.arange(c - REACH - WINDOW, c + REACH + WINDOW + 1) for c in near]
    cube = np.sqrt(np.maximum(_read_about(detector, spans), 0))
    doubt = 1e-3 * np.nansum(cube**2) + 1e-300  # Of a small overlap.

    def asymmetry(offset: tuple[int, ...]) -> float:
        part = cube[tuple(slice(each, each + 2 * WINDOW + 1) for each in offset)]
        both = ~np.isnan(part + np.flip(part))
        odd, even = (part - np.flip(part))[both], (part + np.flip(part))[both]
        return (odd @ odd + doubt) / (even @ even + doubt)

    best = min(product(range(2 * REACH + 1), repeat=len(shape)), key=asymmetry)
    return np.clip(near + best - REACH, 0, shape - 1).tolist()


def _read_about(detector: Detector, spans: list[np.ndarray]) -> np.ndarray:
    planes = spans[0] if len(spans) == 3 else [0]
    values = [pick(detector.intensity, detector, z, *spans[-2:]) for z in planes]
    return np.array(values) if len(spans) == 3 else values[0]
