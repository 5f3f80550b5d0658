"""Tools for the small scenes that every rank computes whole, with plain NumPy."""

import numpy as np

from distpr.errors import InputError
from distpr.parallel.slabs import Slabs, as_slice
from distpr.simulations.scene import SplitPlanes
from distpr.transform.planner import Planner

LARGEST_SIZE = 512
"""The widest frame in pixels, which is limited because every rank computes it whole."""


def split_planes(planes: np.ndarray, planner: Planner) -> SplitPlanes:
    """Keep this rank's rows of an array `[plane, y, ...]` that every rank holds whole."""
    rows = Slabs(planner.comm, planes.shape[1], ordered_sums=True)
    flat = planes.reshape(*planes.shape[:2], -1)
    return SplitPlanes(rows, planes.shape[1:], list(flat[:, as_slice(rows.mine)].copy()))


def require_small(size: int) -> None:
    if size > LARGEST_SIZE:
        raise InputError(f"This scene is for practice. Use a size of {LARGEST_SIZE} or less.")


def frequencies(size: int) -> np.ndarray:
    """Return `[y, x]` the magnitude of each frequency of an FFT, in cycles per sample."""
    return np.hypot(*np.meshgrid(*[np.fft.fftfreq(size)] * 2))


def filtered(image: np.ndarray, gain: np.ndarray) -> np.ndarray:
    """Return the complex image whose spectrum is that of `image` times `gain`."""
    return np.fft.ifft2(np.fft.fft2(image) * gain)
