"""HDF5. A part is the path of a dataset."""

from pathlib import Path

import h5py
import numpy as np

from distpr.errors import InputError
from distpr.files.formats import Stored, choose_part, require_decodable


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


def _load_filters(path: Path, dataset: h5py.Dataset) -> None:
    """Detectors write Bitshuffle, LZ4, Blosc or Zstandard, which HDF5 itself lacks."""
    layout = dataset.id.get_create_plist()
    for number in (layout.get_filter(n)[0] for n in range(layout.get_nfilters())):
        if not h5py.h5z.filter_avail(number):
            import hdf5plugin  # noqa: F401
        if not h5py.h5z.filter_avail(number):
            raise InputError(
                f"{path.name} is compressed with HDF5 filter {number}, which is not installed. Set "
                "HDF5_PLUGIN_PATH to its folder, or save the data without it."
            )


def open_stored(path: Path, part: str | None) -> Stored:
    with open_for_reading(path) as file:
        name = part and "/" + part.lstrip("/")
        if not (name and isinstance(file.get(name), h5py.Dataset)):
            name = choose_part(path.name, name, _images_in(file))
        dataset = file[name]
        shape, dtype = dataset.shape, dataset.dtype
        require_decodable(path.name, dataset.chunks or (), dtype.itemsize)
        _load_filters(path, dataset)

    def read(index: tuple[int | slice, ...]) -> np.ndarray:
        with open_for_reading(path) as file:
            return file[name][index]

    return Stored(shape or (), dtype, read)
