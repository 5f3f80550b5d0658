"""EDF, CBF and SPE, through fabio. The frames are the planes, and each is decoded whole."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from distpr.files.formats import Stored, import_extra, refusing_logged_errors, require_decodable
from distpr.files.formats.decoded import decoded
from distpr.schema.header import Header, length, positive


def open_stored(path: Path, part: str | None) -> Stored:
    # By the suffix: fabio's own guess takes some SPE files for another format.
    kind = path.name.lower().removesuffix(".gz")[-3:]
    module = import_extra(f"fabio.{kind}image", "detectors", path)
    reader = getattr(module, f"{kind.title()}Image")
    with refusing_logged_errors("fabio"), reader().read(str(path)) as image:
        if image.incomplete_file:
            raise ValueError("it ends within a frame")
        first, header = image.data, _header(image.header)
        frames = int(image.header["num_frames"]) if kind == "spe" else image.nframes
        shape, dtype = (frames, *first.shape), first.dtype
        is_whole = frames == 1 or path.suffix.lower() == ".gz"  # Gzip reads only from its start.
        if is_whole:
            require_decodable(path.name, shape, dtype.itemsize)
            decoded(path, "all", lambda: _all_frames(image))
        indexed = image if kind == "edf" and not is_whole else None

    def decode(frame: int | None) -> np.ndarray:
        with refusing_logged_errors("fabio"):
            if indexed is not None:
                return _edf_frame(indexed, frame, path)
            with reader().read(str(path), frame) as image:
                return _all_frames(image) if frame is None else image.data

    def read(index: tuple[Any, ...]) -> np.ndarray:
        if is_whole:
            return decoded(path, "all", lambda: decode(None))[index]
        return decoded(path, index[0], lambda: decode(index[0]))[index[1]]

    return Stored(shape, dtype, read, header=header)


def _all_frames(image: Any) -> np.ndarray:
    if image.nframes == 1:
        return image.data[None]
    return np.array([image.get_frame(number).data for number in range(image.nframes)])


def _edf_frame(image: Any, number: int | None, path: Path) -> np.ndarray:
    """Read one frame of an EDF file, through the index of an `image` that is closed by now.

    Opening it again would read every header.
    """
    frame = image.get_frame(number)
    with image._open(str(path), "rb") as frame.file:
        values, frame.data = frame.data, None
    return values


def _header(cards: dict[str, Any]) -> Header:
    """Read ESRF's keywords in EDF, or the comments that a Pilatus or an Eiger writes into CBF."""
    comments = str(cards.get("_array_data.header_contents", ""))

    def comment(pattern: str) -> str | None:
        match = re.search(pattern, comments)
        return match[1] if match else None

    width = cards.get("PSize_1") or comment(r"Pixel_size\s+(\S+) m")
    height = cards.get("PSize_2") or comment(r"Pixel_size\s+\S+ m x (\S+) m")
    return Header(
        pixel=length(width, "m"),
        pixel_height=length(height, "m"),
        wavelength=length(cards.get("WaveLength"), "m")
        or length(comment(r"Wavelength\s+(\S+) A"), "angstrom"),
        saturation=positive(comment(r"Count_cutoff\s+(\d+)")),
    )
