"""HDF5. A part is the path of a dataset."""

from pathlib import Path

import h5py
import numpy as np

from distpr.files.formats import Stored, choose_part


def open_for_reading(path: Path) -> h5py.File:
    """Without a lock, which many shared file systems refuse, unless this process holds one."""
    try:
        return h5py.File(path, "r", locking=False)
    except OSError:
        return h5py.File(path, "r")


def _images_in(file: h5py.File) -> list[str]:
    names: list[str] = []
    file.visit(names.append)
    return [f"/{name}" for name in names if getattr(file[name], "ndim", 0) >= 2]


def open_stored(path: Path, part: str | None) -> Stored:
    with open_for_reading(path) as file:
        name = part and "/" + part.lstrip("/")
        if not (name and isinstance(file.get(name), h5py.Dataset)):
            name = choose_part(path.name, name, _images_in(file))
        shape, dtype = file[name].shape, file[name].dtype

    def read(index: tuple[int | slice, ...]) -> np.ndarray:
        with open_for_reading(path) as file:
            return file[name][index]

    return Stored(shape or (), dtype, read)
