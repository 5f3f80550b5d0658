"""PNG, in grey values of 8 or 16 bits. Each rank decodes a file whole, once for all its pieces."""

from functools import lru_cache
from pathlib import Path

import numpy as np
from PIL.PngImagePlugin import PngImageFile

from distpr.files.formats import Stored, grey_values, require_decodable


def open_stored(path: Path, part: str | None) -> Stored:
    with PngImageFile(path) as image:
        shape = image.height, image.width
    require_decodable(path.name, shape, 2 * len(image.getbands()))
    return Stored(shape, np.dtype(np.uint16), lambda i: _decode(path, path.stat().st_mtime_ns)[i])


@lru_cache(maxsize=3)
def _decode(path: Path, modified: int) -> np.ndarray:
    import imagecodecs  # Pillow would drop half the bits of 16-bit colour.

    values = imagecodecs.png_decode(path.read_bytes())
    return values if values.ndim == 2 else grey_values(path.name, values)
