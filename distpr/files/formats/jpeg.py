"""JPEG, in grey values. Each rank decodes a file whole, once for all its pieces."""

from functools import lru_cache
from pathlib import Path

import numpy as np
from PIL.JpegImagePlugin import JpegImageFile

from distpr.files.formats import Stored, grey_values, require_decodable

LOSSES = (
    "JPEG has altered the values of {}: it drops fine fringes and faint light, and a camera may "
    "have bent the grey scale. Save TIFF or PNG where you can."
)


def open_stored(path: Path, part: str | None) -> Stored:
    with JpegImageFile(path) as image:
        shape, channels = (image.height, image.width), len(image.getbands())
    require_decodable(path.name, shape, channels)
    return Stored(
        shape,
        np.dtype(np.uint8),
        lambda index: _decode(path, path.stat().st_mtime_ns)[index],
        notes=(LOSSES,),
    )


@lru_cache(maxsize=3)
def _decode(path: Path, modified: int) -> np.ndarray:
    with JpegImageFile(path) as image:
        values = np.asarray(image)
    return values if values.ndim == 2 else grey_values(path.name, values)
