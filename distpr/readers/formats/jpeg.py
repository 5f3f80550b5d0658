"""JPEG. Each rank decodes a file whole, once for all its pieces."""

from pathlib import Path

import numpy as np
from PIL import ExifTags
from PIL.JpegImagePlugin import JpegImageFile

from distpr.readers.formats import JPEG_NOTE, Stored, require_decodable
from distpr.readers.formats.decoded import decoded
from distpr.schema.header import Header
from distpr.schema.orientation import orientation_in


def open_stored(path: Path, part: str | None) -> Stored:
    with JpegImageFile(path) as image:
        shape = image.height, image.width, len(image.getbands())
        orientations = orientation_in(image.getexif().get(ExifTags.Base.Orientation))
    require_decodable(path.name, shape, 1)

    def decode() -> np.ndarray:
        with JpegImageFile(path) as image:
            return np.asarray(image).reshape(shape)

    return Stored(
        shape,
        np.dtype(np.uint8),
        lambda index: decoded(path, None, decode)[index],
        axes=("y", "x", "colour"),
        notes=(JPEG_NOTE,),
        header=Header("EXIF", orientations=orientations) if orientations else Header(),
    )
