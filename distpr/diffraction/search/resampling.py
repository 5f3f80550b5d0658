"""Carrying an object from one copy of a pattern to a finer one."""

from collections.abc import Sequence

import numpy as np

from distpr.diffraction.search.reduction import SmallPattern
from distpr.diffraction.search.starts import EDGE_SIGMA, Candidate, brightest


def centred(field: np.ndarray) -> np.ndarray:
    """Return the object, rolled to put each axis's widest empty stretch at the grid's edge."""
    for axis, n in enumerate(field.shape):
        profile = (abs(field) ** 2).sum(axis=tuple(set(range(field.ndim)) - {axis}))
        lit = np.flatnonzero(profile >= 0.01 * profile.max())  # Fainter slices count as empty.
        gaps = np.diff(lit, append=lit[0] + n)
        middle = lit[gaps.argmax()] + (gaps.max() + n) // 2
        field = np.roll(field, n // 2 - middle, axis)
    return field


def interpolators(
    coarse: SmallPattern, shape: Sequence[int], pixel: np.ndarray
) -> list[np.ndarray]:
    """Return, for each axis, the matrix that evaluates an object's Fourier series more finely.

    Each is `[fine, coarse]`. The finer grid has `shape`, and its pixels are `pixel` times as wide
    as the full grid's. The grids share their middle pixel, and the pattern keeps its values.
    """
    matrices = []
    for m, width, n, finer in zip(coarse.shape, coarse.pixel, shape, pixel, strict=True):
        places, k = (np.arange(n) - n // 2) * finer / width, np.fft.fftfreq(m)
        waves = np.exp(2j * np.pi * np.outer(places, k))
        series = np.exp(-2j * np.pi * np.outer(k, np.arange(m) - m // 2))
        is_within = (places >= -(m // 2) - 0.5) & (places < m - m // 2 - 0.5)
        # A unitary transform is the object's sum over the root of the number of pixels.
        scale = np.sqrt(n / m) * finer / width
        matrices.append(is_within[:, None] * (waves @ series) * scale / m)
    return matrices


def interpolated_slice(field: np.ndarray, matrices: list[np.ndarray], index: int) -> np.ndarray:
    """Return one row of the finer image, or one plane of the finer volume."""
    first, *others = matrices
    part = np.tensordot(first[index], field, 1)
    return part @ others[0].T if len(others) == 1 else others[0] @ part @ others[1].T


def interpolated(field: np.ndarray, matrices: list[np.ndarray]) -> np.ndarray:
    """Return the whole of the finer image or volume."""
    return np.array([interpolated_slice(field, matrices, each) for each in range(len(matrices[0]))])


def on_finer_grid(candidate: Candidate, coarse: SmallPattern, fine: SmallPattern) -> Candidate:
    """Return the object on a finer grid, in a support of the same size, with an unknown error."""
    field = centred(candidate.field(coarse.shape))
    finer = interpolated(field, interpolators(coarse, fine.shape, fine.pixel))
    area = round(len(candidate.pixels) * np.prod(coarse.pixel / fine.pixel))
    pixels = np.flatnonzero(brightest(finer, min(max(area, 1), finer.size), EDGE_SIGMA, None))
    return Candidate(np.inf, pixels, finer.ravel()[pixels].astype(np.complex64), candidate.blur)


def coarser_index(index: np.ndarray, length: int, coarse_length: int) -> np.ndarray:
    """Return the nearest pixel of a coarser grid with the same middle and field of view."""
    places = (index - length // 2) * coarse_length / length
    return (np.rint(places).astype(int) + coarse_length // 2) % coarse_length


def coarsened_support(support: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return a support on a coarser grid, which covers all of the given one."""
    coarse = np.zeros(shape, bool)
    places = zip(np.nonzero(support), support.shape, shape, strict=True)
    coarse[tuple(coarser_index(*each) for each in places)] = True
    return coarse
