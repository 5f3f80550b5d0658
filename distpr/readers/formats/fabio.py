"""EDF and CBF, through fabio. The frames are the planes, and each is decoded whole."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from distpr.readers.formats import Stored, import_extra, refusing_logged_errors, require_decodable
from distpr.readers.formats.decoded import decoded
from distpr.readers.formats.own_masks import numbers_in, with_gaps
from distpr.schema.header import Header, length

DECTRIS_GAPS = [-1, -2]
"""What a Pilatus or an Eiger writes into CBF between its modules, and for a bad pixel."""
TURNED = (
    "The header of {} says that its rows or columns run in another order than usual. They were "
    "read as stored, so the result is mirrored or turned likewise."
)


def open_stored(path: Path, part: str | None) -> Stored:
    kind = path.name.lower().removesuffix(".gz")[-3:]
    module = import_extra(f"fabio.{kind}image", "detectors", path)
    reader = getattr(module, f"{kind.title()}Image")
    with refusing_logged_errors("fabio"), reader().read(str(path)) as image:
        if image.incomplete_file:
            raise ValueError("it ends within a frame")
        first, frames, cards = image.data, image.nframes, _cards(image.header)
        each_frame = [image.get_frame(n) for n in range(frames)] if kind == "edf" else []
        dummies = [_dummy(_cards(frame.header)) for frame in each_frame]
        binaries = {Path(frame.bfname) for frame in each_frame if getattr(frame, "bfname", None)}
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

    def is_dummy(index: tuple[Any, ...]) -> np.ndarray:
        low, high = dummies[index[0]] or (np.inf, -np.inf)
        values = read(index)
        return (values >= low) & (values <= high)

    is_turned = numbers_in(cards.get("rasterorientation")) not in ([], [1])
    stored = Stored(
        shape,
        dtype,
        read,
        header=_header(cards),
        notes=(TURNED,) if is_turned else (),
        linked=frozenset(each.resolve() for each in binaries),
    )
    if any(dummies):
        return replace(stored, own_mask=is_dummy)
    return with_gaps(stored, _undefined_values(cards, dtype))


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


def _cards(header: dict[str, Any]) -> dict[str, Any]:
    """A header with its keys in lower case, and with the first row of each of CBF's tables."""
    cards = dict(header)
    for _, rows in cards.pop("loop_", ()):
        cards |= rows[0] if rows else {}

    def text(value: Any) -> Any:
        return value.decode(errors="replace") if isinstance(value, bytes) else value

    return {text(key).lower(): text(value) for key, value in cards.items()}


def _dummy(cards: dict[str, Any]) -> tuple[float, float] | None:
    """The range of values that an EDF frame calls a gap: `Dummy`, give or take `DDummy`.

    By ESRF's convention a `Dummy` of 0 means that there is none. So 0 is never within the range.
    """
    dummy = next(iter(numbers_in(cards.get("dummy"))), 0)
    if not dummy:
        return None
    reach = next(iter(numbers_in(cards.get("ddummy"))), max(0.1, 1e-4 * abs(dummy)))
    reach = max(reach if reach < abs(dummy) else 0, 1e-7 * abs(dummy))  # Single precision.
    return dummy - reach, dummy + reach


def _undefined_values(cards: dict[str, Any], dtype: np.dtype) -> list[float]:
    """The values that a CBF's header, or the convention that it names, calls a gap."""
    about = " ".join(
        str(cards.get(f"_array_data.header_{key}", "")) for key in ("convention", "contents")
    )
    is_dectris = dtype.kind == "i" and re.search(r"PILATUS|EIGER|SLS_1", about, re.IGNORECASE)
    gaps = numbers_in(cards.get("_array_intensities.undefined_value"))
    return [*gaps, *DECTRIS_GAPS] if is_dectris else gaps


def _header(cards: dict[str, Any]) -> Header:
    """Read ESRF's keywords in EDF, or the comments that a Pilatus or an Eiger writes into CBF."""
    comments = str(cards.get("_array_data.header_contents", ""))

    def comment(pattern: str) -> str | None:
        match = re.search(pattern, comments)
        return match[1] if match else None

    width = cards.get("psize_1") or comment(r"Pixel_size\s+(\S+) m")
    height = cards.get("psize_2") or comment(r"Pixel_size\s+\S+ m x (\S+) m")
    limits = numbers_in(comment(r"Count_cutoff\s+(\d+)"))
    limits += numbers_in(cards.get("_array_intensities.overload"))
    return Header(
        pixel=length(width, "m"),
        pixel_height=length(height, "m"),
        wavelength=length(cards.get("wavelength"), "m")
        or length(comment(r"Wavelength\s+(\S+) A"), "angstrom"),
        saturation=min((each for each in limits if each > 0), default=None),
    )
