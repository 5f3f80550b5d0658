"""PNG of 8 or 16 bits. Each rank decodes a file whole. An animation's frames are the planes."""

from pathlib import Path

import numpy as np
from PIL import ExifTags
from PIL.Image import Image
from PIL.PngImagePlugin import PngImageFile

from distpr.readers.formats import Stored, require_decodable
from distpr.readers.formats.decoded import decoded
from distpr.readers.formats.own_masks import transparent
from distpr.schema.header import Header
from distpr.schema.orientation import orientation_in


def open_stored(path: Path, part: str | None) -> Stored:
    with PngImageFile(path) as image:
        shape: tuple[int, ...] = (
            image.height,
            image.width,
            3 if image.mode in ("RGB", "RGBA", "P") else 1,
        )
        frames = getattr(image, "n_frames", 1)
        shape = (frames, *shape) if frames > 1 else shape
        has_opacity = image.has_transparency_data
        # PNG's own method would decode the image, in search of a tag behind it.
        orientations = orientation_in(Image.getexif(image).get(ExifTags.Base.Orientation))
    require_decodable(path.name, shape, 2)

    def decode() -> np.ndarray:
        import imagecodecs  # Pillow would drop half the bits of 16-bit colour.

        decoder = imagecodecs.apng_decode if frames > 1 else imagecodecs.png_decode
        return np.reshape(decoder(path.read_bytes()), (*shape[:-1], -1))

    def samples() -> np.ndarray:
        return decoded(path, None, decode)

    def read(index: tuple[int | slice, ...]) -> np.ndarray:
        values = samples()
        colours = values[..., : 3 if values.shape[-1] > 2 else 1]  # Without the opacity.
        return np.broadcast_to(colours, shape)[index]

    def opacity(index: tuple[int | slice, ...]) -> np.ndarray:
        values = samples()[index]
        return values[..., -1] if values.shape[-1] in (2, 4) else np.ones(values.shape[:2], bool)

    return Stored(
        shape,
        np.dtype(np.uint16),
        read,
        axes=("time", "y", "x", "colour")[-len(shape) :],
        header=Header("EXIF", orientations=orientations) if orientations else Header(),
        own_mask=transparent(opacity) if has_opacity else None,
    )
