"""MATLAB's files, of version 5 or 7.3. A part is a variable's name.

Rows and columns are as MATLAB shows them, and its third index counts the planes.
"""

from functools import lru_cache
from pathlib import Path

import h5py
import numpy as np

from distpr.files.formats import Stored, choose_part, require_decodable
from distpr.files.formats.hdf5 import open_for_reading

NUMERIC = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def open_stored(path: Path, part: str | None) -> Stored:
    return (_open_hdf5 if h5py.is_hdf5(path) else _open_classic)(path, part)


def _is_image(shape: tuple[int, ...], kind: str) -> bool:
    """MATLAB gives numbers and lists two dimensions too."""
    return kind in NUMERIC and sum(length > 1 for length in shape) >= 2


def _open_classic(path: Path, part: str | None) -> Stored:
    from scipy.io import whosmat

    shapes = {name: shape for name, shape, kind in whosmat(path) if _is_image(shape, kind)}
    name = choose_part(path.name, part, list(shapes))
    require_decodable(path.name, shapes[name], 8)
    values = _decode(path, path.stat().st_mtime_ns, name)  # Only this tells if it is complex.
    return Stored(values.shape, values.dtype, values.__getitem__)


@lru_cache(maxsize=2)
def _decode(path: Path, modified: int, name: str) -> np.ndarray:
    from scipy.io import loadmat

    return loadmat(path, variable_names=[name])[name].T.swapaxes(-1, -2)


def _open_hdf5(path: Path, part: str | None) -> Stored:
    """It stores the axes in reverse."""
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
        name = choose_part(path.name, part and part.lstrip("/"), images).replace(".", "/")
        (*planes, width, height), is_complex = found[name].shape, bool(found[name].dtype.names)

    def read(index: tuple[int | slice, ...]) -> np.ndarray:
        with open_for_reading(path) as file:
            values = file[name][(*index[:-1], slice(None), index[-1])].T
        return values["real"] + 1j * values["imag"] if is_complex else values

    return Stored((*planes, height, width), np.dtype(complex if is_complex else float), read)
