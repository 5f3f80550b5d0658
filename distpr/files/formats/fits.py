"""FITS. A part is an extension's name, `name,version`, or number."""

import gzip
import io
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from distpr.files.formats import MOST_DECODED_BYTES, Stored, choose_part, require_decodable
from distpr.files.formats.decoded import decoded, in_blocks
from distpr.schema.header import Header, length, positive

HIGHEST_GAIN = 50
"""The highest credible gain, in electrons for each count. More is the setting of an amplifier."""
DO_NOT_USE = 1
"""The one bit of a JWST or Roman DQ array that rejects a pixel."""


@contextmanager
def _open(path: Path, *, is_mapped: bool = False) -> Iterator[fits.HDUList]:
    """Open a FITS file, ignoring astropy's warnings but for that of truncation."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Real headers often bend the standard, harmlessly.
        warnings.filterwarnings("error", "File may have been truncated")
        with fits.open(_unzipped(path), memmap=None if is_mapped else False) as file:
            yield file


def _unzipped(path: Path) -> Path | io.BytesIO:
    """Return the unpacked content of a gzipped file that fits into memory, or else the path.

    Gzip can only be read from its start, so it is unpacked once.
    """
    with path.open("rb") as file:
        if file.read(2) != b"\x1f\x8b":
            return path

    def unpack() -> np.ndarray:
        with gzip.open(path) as file, io.BytesIO() as content:
            while content.tell() <= MOST_DECODED_BYTES and (piece := file.read(1 << 24)):
                content.write(piece)
            fits_memory = content.tell() <= MOST_DECODED_BYTES
            return np.frombuffer(content.getvalue() if fits_memory else b"", np.uint8)

    content: Any = decoded(path, "gzip", unpack).base
    return io.BytesIO(content) if content else path


def _images_in(file: fits.HDUList) -> dict[str, int]:
    """Return the number of each extension that holds an image, by its name as a part."""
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
        shape, cards = file[number].shape, file[number].header
        is_tiled = isinstance(file[number], fits.CompImageHDU)
        tile = [int(each) for each in file[number].tile_shape] if is_tiled else [1] * len(shape)
        require_decodable(path.name, tile, 8)
        header = _header([file[0].header, cards])
        is_colour = len(shape) == 3 and str(cards.get("CTYPE3")).strip() == "RGB"
        blank = cards.get("BLANK")
        if isinstance(blank, int):
            blank = blank * cards.get("BSCALE", 1) + cards.get("BZERO", 0)

    def read(index: tuple[int | slice, ...]) -> np.ndarray:
        with _open(path, is_mapped=is_tiled) as file:  # Or it would load all tiles each time.
            values = file[number].section[index]
        if blank is not None and values.dtype.kind in "iu":  # astropy leaves it in some integers.
            return np.where(values == blank, np.nan, values)
        return values

    return Stored(
        shape,
        np.dtype(float),
        in_blocks(path, number, read, shape=shape, chunks=tile[:-1], itemsize=8)
        if is_tiled
        else read,
        axes=("colour", "y", "x") if is_colour else (),
        header=header,
        parts=list(images),
        part=next(name for name, n in images.items() if n == number) if len(images) > 1 else None,
    )


def _header(headers: list[fits.Header]) -> Header:
    """Read the calibration from FITS headers, of which later ones override earlier ones.

    FITS has no standard for it, so only keywords whose unit is beyond doubt are taken.
    """
    values: dict[str, Any] = {}
    comments: dict[str, str] = {}
    for card in (card for header in headers for card in header.cards):
        try:
            values[card.keyword], comments[card.keyword] = card.value, card.comment
        except fits.VerifyError:
            continue

    def stated_length(keyword: str, usual_unit: str | None = None) -> float | None:
        unit = re.search(r"\[(\w+)\]|\bin (\w+)", comments.get(keyword, ""))
        return length(values.get(keyword), (unit[1] or unit[2]) if unit else usual_unit)

    focal_length, diameter = stated_length("FOCALLEN", "mm"), stated_length("APTDIA", "mm")
    value_unit = str(values.get("BUNIT", "")).strip().lower()
    is_in_counts = value_unit in ("", "adu", "dn", "count", "counts")
    # Many cameras store a setting of their amplifier as GAIN, and say so in its comment.
    is_in_electrons = re.search(r"^$|electron|\be-?\s*(/|per)", comments.get("GAIN", "").lower())
    gain = positive(values.get("EGAIN")) or positive(is_in_electrons and values.get("GAIN"))
    has_flags = values.get("EXTNAME") == "DQ" and values.get("TELESCOP") in ("JWST", "ROMAN")
    return Header(
        "FITS header",
        pixel=stated_length("XPIXSZ", "um"),
        pixel_height=stated_length("YPIXSZ", "um"),
        wavelength=stated_length("WAVELEN") or stated_length("WAVELNTH"),
        f_number=positive(values.get("FOCRATIO"))
        or positive(focal_length and diameter and focal_length / diameter),
        gain=gain if is_in_counts and gain and gain <= HIGHEST_GAIN else None,
        saturation=positive(values.get("SATURATE")) if is_in_counts else None,
        mask_bits=DO_NOT_USE if has_flags else None,
    )
