"""PNG, in grey values of 8 or 16 bits. Each rank decodes a file whole, once for all its pieces."""

from functools import lru_cache
from pathlib import Path

import numpy as np
from PIL.PngImagePlugin import PngImageFile

from distpr.errors import InputError
from distpr.files.formats import Stored


def open_stored(path: Path, part: str | None) -> Stored:
    with PngImageFile(path) as image:
        shape = image.height, image.width
    return Stored(shape, np.dtype(np.uint16), lambda i: _decode(path, path.stat().st_mtime_ns)[i])


@lru_cache(maxsize=3)
def _decode(path: Path, modified: int) -> np.ndarray:
    import imagecodecs  # Pillow would drop half the bits of 16-bit colour.

    values = imagecodecs.png_decode(path.read_bytes())
    if values.ndim == 2:
        return values
    if values.shape[2] > 2 and (values[..., 1:3] != values[..., :1]).any():
        raise InputError(f"{path.name} is a colour image. Save one channel as grey values.")
    return values[..., 0]
