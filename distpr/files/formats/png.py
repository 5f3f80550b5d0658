"""PNG of 8 or 16 bits. Each rank decodes a file whole, once for all its pieces."""

from pathlib import Path

import numpy as np
from PIL.PngImagePlugin import PngImageFile

from distpr.files.formats import Stored, require_decodable
from distpr.files.formats.decoded import decoded


def open_stored(path: Path, part: str | None) -> Stored:
    with PngImageFile(path) as image:
        shape = image.height, image.width, 3 if image.mode in ("RGB", "RGBA", "P") else 1
    require_decodable(path.name, shape, 2)

    def decode() -> np.ndarray:
        import imagecodecs  # Pillow would drop half the bits of 16-bit colour.

        values = np.atleast_3d(imagecodecs.png_decode(path.read_bytes()))
        colours = values[..., : 3 if values.shape[-1] > 2 else 1]  # Without the opacity.
        return np.broadcast_to(colours, shape)

    return Stored(
        shape,
        np.dtype(np.uint16),
        lambda index: decoded(path, None, decode)[index],
        axes=("y", "x", "colour"),
    )
