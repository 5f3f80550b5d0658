"""FITS. A part is an extension's name, `name,version`, or number."""

import gzip
import io
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from distpr.readers.formats import MOST_DECODED_BYTES, Stored, choose_part, require_decodable
from distpr.readers.formats.decoded import decoded, in_blocks
from distpr.readers.formats.own_masks import also_masking, with_gaps
from distpr.readers.mosaic import UNKNOWN, greens_differ, pattern_of, upside_down
from distpr.schema.header import Header, length, positive
from distpr.schema.orientation import BOTTOM_UP, TOP_DOWN

HIGHEST_GAIN = 50
"""The highest credible gain, in electrons for each count. More is the setting of an amplifier."""
DO_NOT_USE = 1
"""The one bit of a JWST or Roman DQ array that rejects a pixel."""
COLOUR_KEYWORDS = ("CTYPE3", "COLORSPC", "CSPACE", "COLORTYP", "COLORSPA")
"""Those under which programs say that an image is RGB."""
PICTURE_PROGRAMS = re.compile(
    r"siril|maxim ?dl|pixinsight|astap|sharpcap|deepskystacker|astroart|nebulosity|ccdciel"
    r"|astro ?pixel ?processor|firecapture|kstars|\bindi(go)?\b|\bgimp\b",
    re.IGNORECASE,
)
"""Programs whose images of three planes are red, green and blue, whether or not they say so."""
PROGRAM_KEYWORDS = ("PROGRAM", "SWCREATE", "SWMODIFY", "CREATOR", "SOFTWARE", "ORIGIN", "COMMENT")
GAP_KEYWORDS = ("BLANK", "NODATA", "MISSING", "DATANULL", "NULLVAL", "BADVALUE", "FILLVAL")
"""Those that name the value of a pixel which was not measured. The standard has only the first, and
that only for integers."""
ROW_ORDERS = {"TOP-DOWN": (TOP_DOWN,), "BOTTOM-UP": (BOTTOM_UP,)}
MOSAIC_SAMPLE = 1 << 22
"""The most pixels that are read to check a mosaic's pattern, which bounds the time."""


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
        values, comments = _cards([file[0].header, cards])
        blank = cards.get("BLANK")
        if isinstance(blank, int) and cards["BITPIX"] > 0:
            blank = blank * cards.get("BSCALE", 1) + cards.get("BZERO", 0)
            del values["BLANK"]
        else:
            blank = None
    axes, header = _axes(shape, values, is_tiled), _header(values, comments)

    def read(index: tuple[int | slice, ...]) -> np.ndarray:
        with _open(path, is_mapped=is_tiled) as file:  # Or it would load all tiles each time.
            pixels = file[number].section[index]
        if blank is not None and pixels.dtype.kind in "iu":  # astropy leaves it in some integers.
            return np.where(pixels == blank, np.nan, pixels)
        return pixels

    stored = Stored(
        shape,
        np.dtype(float),
        in_blocks(path, number, read, shape=shape, chunks=tile[:-1], itemsize=8)
        if is_tiled
        else read,
        axes=axes,
        header=header,
        parts=list(images),
        part=next(name for name, n in images.items() if n == number) if len(images) > 1 else None,
    )
    stored = _without_overscan(stored, values)
    return with_gaps(stored if axes else _with_mosaic(stored, values), _gaps(values))


def _cards(headers: list[fits.Header]) -> tuple[dict[str, Any], dict[str, str]]:
    """Return the values and the comments by keyword. Later headers override earlier ones."""
    values: dict[str, Any] = {}
    comments: dict[str, str] = {}
    for card in (card for header in headers for card in header.cards):
        try:
            is_text = card.keyword == "COMMENT"
            value = f"{values.get('COMMENT', '')} {card.value}" if is_text else card.value
            values[card.keyword], comments[card.keyword] = value, card.comment
        except fits.VerifyError:
            continue
    return values, comments


def _word(values: dict[str, Any], keyword: str) -> str:
    """Return a keyword's value as text in capitals, which is empty if there is none."""
    return str(values.get(keyword, "")).strip().upper()


def _axes(shape: tuple[int, ...], values: dict[str, Any], is_tiled: bool) -> tuple[str, ...]:
    """Return the names of the axes if one of them holds colours, or else none."""
    if len(shape) < 3:
        return ()
    words = [_word(values, each) for each in COLOUR_KEYWORDS]
    says_so = any(re.match(r"S?RGB(?![RGB])|COLOU?R$", each) for each in words)
    if _word(values, "COLORTYP") in ("COLOR", "COLOUR") and _word(values, "BAYERPAT"):
        says_so = any("RGB" in each for each in words)  # That word only describes the camera.
    programs = " ".join(_word(values, each) for each in PROGRAM_KEYWORDS)
    is_grey = any(each.startswith(("GRAY", "GREY", "MONO")) for each in words)
    is_implied = PICTURE_PROGRAMS.search(programs) and not (is_grey or _word(values, "CTYPE3"))
    leading = tuple(f"axis{n}" for n in range(len(shape) - 3))
    if (says_so and shape[-3] in (3, 4)) or (is_implied and shape[-3] == 3):
        return (*leading, "colour", "y", "x")
    if (says_so or is_implied) and shape[-1] == 3 and not is_tiled:
        return (*leading, "y", "x", "colour")
    return ()


def _gaps(values: dict[str, Any]) -> list[float]:
    """Return the values that the header names for a pixel which was not measured."""
    # MISSING also counts lost pixels, so only a value that is no count is taken from it.
    named = ((keyword, values[keyword]) for keyword in GAP_KEYWORDS if keyword in values)
    numbers = ((keyword, value) for keyword, value in named if type(value) in (int, float))
    return [float(at) for keyword, at in numbers if keyword != "MISSING" or at < 0]


def _without_overscan(stored: Stored, values: dict[str, Any]) -> Stored:
    """Return the array with the pixels masked that lie outside DATASEC, and so saw no light.

    A section that leaves the frame, or is under half of it, was meant for another cut of the image.
    """
    section = re.fullmatch(
        r"\[(\d+):(\d+),(\d+):(\d+)\]", _word(values, "DATASEC").replace(" ", "")
    )
    if not section or stored.axes:
        return stored
    (left, right, top, bottom), (height, width) = map(int, section.groups()), stored.shape[-2:]
    y, x = np.arange(1, height + 1)[:, None], np.arange(1, width + 1)
    is_off_y, is_off_x = (y < top) | (y > bottom), (x < left) | (x > right)
    if bottom > height or right > width or not 0.5 < (~is_off_y).mean() * (~is_off_x).mean() < 1:
        return stored
    note = f"Left out the overscan of {{}}: the pixels outside its DATASEC, {section[0]}."
    stored = replace(stored, header=stored.header.noting(note))
    return also_masking(stored, lambda index: is_off_y[index[-1]] | is_off_x)


def _with_mosaic(stored: Stored, values: dict[str, Any]) -> Stored:
    """Return the array with the pattern of its colour filters as they lie over the stored rows."""
    words = [_word(values, each) for each in ("BAYERPAT", "COLORTYP", "CFAPAT", "BAYER")]
    named = [each for each in words if re.fullmatch(r"[RGB]{4}|[RGB]{36}", each)]
    if not named and words[1] == "2":  # ASCOM's number for this kind of sensor.
        named = ["RGGB"]
    if not named:
        is_mosaic = re.search(r"\b(VALID|TRUE|BAYER|[CMYG]{4})\b", " ".join(words))
        return replace(stored, header=replace(stored.header, mosaic=UNKNOWN if is_mosaic else None))
    y, x = (
        int(offset) if isinstance(offset, int | float) else 0
        for axis in "YX"
        for offset in [values.get(f"{axis}BAYROFF", values.get(f"BAYOFF{axis}"))]
    )
    pattern = pattern_of(named[0], 2 if len(named[0]) == 4 else 6, (y, x))
    *leading, height, width = stored.shape
    is_bottom_up = stored.header.orientations == (BOTTOM_UP,)
    if is_bottom_up and (flipped := upside_down(pattern, height)) != pattern:
        # The pattern is meant for the top of the picture, but some give it for the first rows.
        top = max(0, height - MOSAIC_SAMPLE // width) // 4 * 2
        sample = stored.reader((*(0 for _ in leading), slice(top, height - top)))
        pattern = pattern if greens_differ(sample, flipped) else flipped
    return replace(stored, header=replace(stored.header, mosaic=pattern))


def _header(values: dict[str, Any], comments: dict[str, str]) -> Header:
    """Read the calibration from a header's values and comments.

    FITS has no standard for it, so only keywords whose unit is beyond doubt are taken.
    """

    def stated_length(keyword: str, usual_unit: str | None = None) -> float | None:
        found = re.findall(r"\[(\w+)\]|\((\w+)\)|\bin (\w\w+|m\b)", comments.get(keyword, ""))
        # A word in round brackets is a unit only if it is one of length.
        units = [a or b or c for a, b, c in found if not b or length(1, b)]
        return length(values.get(keyword), units[0] if units else usual_unit)

    def stated_gain(keyword: str) -> float | None:
        gain, comment = positive(values.get(keyword)), comments.get(keyword, "").lower()
        if gain and re.search(r"\b(adu|dn|count)s?\s*(/|per)\s*(e\b|electron)", comment):
            return positive(1 / gain)
        # Many cameras store a setting of their amplifier as GAIN, and say so in its comment.
        is_in_electrons = re.search(r"^$|electron(?!.multipl)|\be-?\s*(/|per)", comment)
        return gain if is_in_electrons or keyword != "GAIN" else None

    focal_length, diameter = stated_length("FOCALLEN", "mm"), stated_length("APTDIA", "mm")
    value_unit = str(values.get("BUNIT", "")).strip().lower()
    is_in_counts = value_unit in ("", "adu", "dn", "count", "counts")
    # EGAIN is for the converter's counts, and EGAINSAV for those that were shifted and saved.
    gain = next(filter(None, map(stated_gain, ("EGAINSAV", "EGAIN", "GAIN"))), None)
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
        orientations=ROW_ORDERS.get(_word(values, "ROWORDER"), ()),
    )
