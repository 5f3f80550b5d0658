"""One reader for each file format. Each module has `open_stored(path, part) -> Stored`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distpr.errors import InputError, suggest
from distpr.problems.stacks import Reader

FORMATS = {
    "hdf5": (".h5", ".hdf5", ".hdf", ".nxs"),
    "cxi": (".cxi",),
    "npy": (".npy",),
    "png": (".png",),
    "tiff": (".tif", ".tiff"),
    "fits": (".fits", ".fit", ".fts", ".fits.gz", ".fits.fz", ".fz"),
}


class Stored(NamedTuple):
    """An array in a file. The reader holds the file open only while it reads."""

    shape: tuple[int, ...]
    dtype: np.dtype
    reader: Reader


def choose_part(file: str, part: str | None, candidates: Sequence[str]) -> str:
    """The named array of a file that can hold several, or else its only one."""
    if not candidates:
        raise InputError(f"{file} holds no image. Name a file with a 2-D or 3-D array.")
    if part is None and len(candidates) > 1:
        raise InputError(
            f"{file} holds several arrays: {', '.join(candidates[:20])}. "
            f"Name one, like '{file}:{candidates[0]}'."
        )
    if part is not None and part not in candidates:
        raise InputError(f"{file} has no array '{part}'. {suggest(part, candidates)}")
    return part or candidates[0]
