"""NumPy's .npy, mapped afresh for each read so that its pages do not pile up in memory."""

from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from distpr.errors import InputError
from distpr.readers.formats import Stored
from distpr.readers.formats.decoded import mapped_reader


def read_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    """Read the shape and the type from the start of a .npy file."""
    is_first = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0)(file)
    return shape, dtype


def refuse_pickle(name: str, dtype: np.dtype) -> None:
    """Refuse an array of Python objects, since loading it could run any code."""
    if dtype.hasobject:
        raise InputError(
            f"{name} holds pickled Python objects, and loading those could run any code. Save a "
            "plain array of numbers: np.save(name, np.asarray(images, float))."
        )


def open_stored(path: Path, part: str | None) -> Stored:
    def mapped() -> np.ndarray:
        return npy.open_memmap(path, mode="r")

    with path.open("rb") as file:
        refuse_pickle(path.name, read_header(file)[1])
    header = mapped()
    planes_axis = 0 if header.ndim > 2 and not header.flags.c_contiguous else None
    return Stored(header.shape, header.dtype, mapped_reader(path, mapped, planes_axis))
