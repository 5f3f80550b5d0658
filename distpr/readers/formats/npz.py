"""NumPy's .npz. A part is an array's name. Each rank decodes it whole, once."""

import zipfile
from pathlib import Path

import numpy as np

from distpr.readers.formats import Stored, choose_part, require_decodable
from distpr.readers.formats.decoded import decoded
from distpr.readers.formats.npy import read_header, refuse_pickle


def open_stored(path: Path, part: str | None) -> Stored:
    headers = {}
    with zipfile.ZipFile(path) as archive:
        for member in (each for each in archive.namelist() if each.endswith(".npy")):
            with archive.open(member) as file:
                headers[member.removesuffix(".npy")] = read_header(file)
    images = [name for name, (shape, dtype) in headers.items() if len(shape) > 1 or dtype.hasobject]
    plain = [name for name in images if not headers[name][1].hasobject]
    name = choose_part(path.name, part, images if part or not plain else plain)
    shape, dtype = headers[name]
    refuse_pickle(f"{path.name}:{name}", dtype)
    require_decodable(path.name, shape, dtype.itemsize)

    def decode() -> np.ndarray:
        with np.load(path, allow_pickle=False) as archive:
            return archive[name]

    return Stored(shape, dtype, lambda i: decoded(path, name, decode)[i], parts=images, part=name)
