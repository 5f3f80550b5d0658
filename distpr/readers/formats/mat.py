"""MATLAB's files, of version 5 or 7.3. A part is a variable's name.

Rows and columns are as MATLAB shows them, and its third index counts the planes.
"""

from pathlib import Path

import h5py
import numpy as np

from distpr.readers.formats import Stored, choose_part, require_decodable
from distpr.readers.formats.decoded import decoded
from distpr.readers.formats.hdf5_files import compressed_chunks, dataset_reader, open_for_reading

NUMERIC = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def open_stored(path: Path, part: str | None) -> Stored:
    return (_open_hdf5 if h5py.is_hdf5(path) else _open_classic)(path, part)


def _is_image(shape: tuple[int, ...], kind: str) -> bool:
    """Whether a variable is a numeric matrix. MATLAB gives scalars and lists two axes too."""
    return kind in NUMERIC and sum(length > 1 for length in shape) >= 2


def _open_classic(path: Path, part: str | None) -> Stored:
    """Open a variable in a file of version 5, which must be decoded whole."""
    from scipy.io import loadmat, whosmat

    shapes = {name: shape for name, shape, kind in whosmat(path) if _is_image(shape, kind)}
    name = choose_part(path.name, part, list(shapes))
    require_decodable(path.name, shapes[name], 8)

    def decode() -> np.ndarray:
        return loadmat(path, variable_names=[name])[name].T.swapaxes(-1, -2)

    values = decoded(path, name, decode)  # Only this tells if it is complex.
    return Stored(values.shape, values.dtype, values.__getitem__, parts=list(shapes), part=name)


def _open_hdf5(path: Path, part: str | None) -> Stored:
    """Open a variable in a file of version 7.3, which is HDF5 with the axes in reverse."""
    with open_for_reading(path) as file:
        found: dict[str, h5py.Dataset] = {}
        file.visititems(found.__setitem__)
        images = [
            name.replace("/", ".")
            for name, each in found.items()
            if not name.startswith("#")
            and _is_image(
                getattr(each, "shape", ()), np.bytes_(each.attrs.get("MATLAB_class", "")).decode()
            )
        ]
        part = choose_part(path.name, part and part.lstrip("/"), images)
        name = part.replace(".", "/")
        dataset = found[name]
        (*planes, width, height), is_complex = dataset.shape, bool(dataset.dtype.names)
        order = [*range(len(planes)), len(planes) + 1, len(planes)]
        read_stored = dataset_reader(path, name, dataset, compressed_chunks(dataset), order)

    def read(index: tuple[int | slice, ...]) -> np.ndarray:
        values = read_stored(index)
        return values["real"] + 1j * values["imag"] if is_complex else values

    dtype = np.dtype(complex if is_complex else float)
    return Stored((*planes, height, width), dtype, read, parts=images, part=part)
