"""MRC, mapped afresh for each read. The sections are the planes."""

from pathlib import Path

import mrcfile
import numpy as np

from distpr.readers.formats import Stored
from distpr.schema.header import Header, length


def open_stored(path: Path, part: str | None) -> Stored:
    with mrcfile.mmap(path) as file:
        shape, dtype, is_volume = file.data.shape, file.data.dtype, file.is_volume()
        # A voxel of exactly 1 is what writers store when they know none.
        sizes = [length(size * (size != 1), "angstrom") for size in file.voxel_size.item()]
        # Those are along the cell's axes, along any of which the columns, rows and sections run.
        order = [int(file.header[name]) - 1 for name in ("mapc", "mapr", "maps")]
        x, y, z = [sizes[axis] for axis in order] if sorted(order) == [0, 1, 2] else sizes

    def read(index: tuple[int | slice, ...]) -> np.ndarray:
        with mrcfile.mmap(path) as file:
            return np.array(file.data[index])

    header = Header("MRC header", pixel=x, pixel_height=y, z_step=z if is_volume else None)
    return Stored(shape, dtype, read, ("volume", "z", "y", "x")[-len(shape) :], header=header)
