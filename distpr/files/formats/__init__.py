"""One reader for each file format. Each module has `open_stored(path, part) -> Stored`."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distpr.errors import InputError, describe_shape, suggest
from distpr.schema.stacks import Reader

FORMATS = {
    "hdf5": (".h5", ".hdf5", ".hdf", ".he5", ".nxs", ".nx"),
    "cxi": (".cxi",),
    "mat": (".mat",),
    "npy": (".npy",),
    "npz": (".npz",),
    "png": (".png",),
    "tiff": (".tif", ".tiff", ".btf", ".tf8"),
    "fits": (".fits", ".fit", ".fts", ".fits.gz", ".fit.gz", ".fts.gz", ".fits.fz", ".fz"),
    "jpeg": (".jpg", ".jpeg"),
    "text": (".txt", ".csv", ".tsv", ".dat", ".prn", ".asc"),
}

SIDECARS = FORMATS["jpeg"], FORMATS["text"]
"""In a folder these are previews and logs, unless it holds nothing better."""

MOST_DECODED_BYTES = 2 << 30
"""Of an array, or a compressed page, that cannot be read in parts."""


class Stored(NamedTuple):
    """An array in a file. The reader holds the file open only while it reads."""

    shape: tuple[int, ...]
    dtype: np.dtype
    reader: Reader
    notes: tuple[str, ...] = ()
    """What a user should know about it, with `{}` for its name."""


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


def require_decodable(file: str, shape: Sequence[int], itemsize: int) -> None:
    """From the header alone, since a small file can claim any size."""
    if (size := math.prod(shape) * itemsize) > MOST_DECODED_BYTES:
        raise InputError(
            f"{file} holds {describe_shape(shape)} values, which each rank would have to decode at "
            f"once: {size / 2**30:,.1f} GiB, where the limit is {MOST_DECODED_BYTES >> 30}. "
            "Save it as HDF5, as .npy or uncompressed, which are read in parts."
        )


def grey_values(file: str, channels: np.ndarray) -> np.ndarray:
    """A grey image is often saved in three equal channels."""
    if channels.shape[-1] > 2 and (channels[..., 1:3] != channels[..., :1]).any():
        raise InputError(f"{file} is a colour image. Save one channel as grey values.")
    return channels[..., 0]
