"""FITS. A part is an extension's name, `name,version`, or number."""

import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from astropy.io import fits

from distpr.files.formats import Stored, choose_part, require_decodable


@contextmanager
def _open(path: Path) -> Iterator[fits.HDUList]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Real headers often bend the standard, harmlessly.
        warnings.filterwarnings("error", "File may have been truncated")
        with fits.open(path, memmap=False) as file:
            yield file


def _images_in(file: fits.HDUList) -> dict[str, int]:
    images = {n: hdu for n, hdu in enumerate(file) if hdu.is_image and len(hdu.shape) >= 2}
    uses = Counter(hdu.name for hdu in images.values())
    names = {
        n: hdu.name.upper() + (f",{hdu.ver}" if uses[hdu.name] > 1 else "")
        for n, hdu in images.items()
    }
    distinct = len(set(names.values())) == len(names)
    return {name if distinct and images[n].name else str(n): n for n, name in names.items()}


def open_stored(path: Path, part: str | None) -> Stored:
    with _open(path) as file:
        images = _images_in(file)
        spellings = {str(n): n for n in images.values()}
        spellings |= {f"{file[n].name},{file[n].ver}".upper(): n for n in images.values()}
        if part is not None and part.upper() in spellings:
            number = spellings[part.upper()]
        else:
            number = images[choose_part(path.name, part and part.upper(), list(images))]
        shape = file[number].shape
        if isinstance(file[number], fits.CompImageHDU):
            require_decodable(path.name, file[number].tile_shape, 8)

    def read(index: tuple[int | slice, ...]) -> np.ndarray:
        with _open(path) as file:
            return file[number].section[index]

    return Stored(shape, np.dtype(float), read)
