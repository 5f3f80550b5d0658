"""What a TIFF's tags say of its stored numbers: a palette, a mosaic, gaps, their orientation."""

from dataclasses import replace
from typing import Any

import numpy as np
import tifffile
from tifffile import EXTRASAMPLE, PHOTOMETRIC

from distpr.readers.formats import Stored
from distpr.readers.formats.own_masks import numbers_in, transparent, with_gaps
from distpr.readers.mosaic import UNKNOWN, pattern_of
from distpr.schema.orientation import orientation_in

CFA_SHAPE, CFA_PATTERN, GDAL_NODATA = 33421, 33422, 42113
"""The numbers of tags."""
CFA_LETTERS = "RGBCMYW"
"""The filters, in the order in which the tag numbers them."""
SMOOTH_PALETTE = 0.03
"""The largest mean step between the entries of a palette that is a scale of false colours, as a
share of its range. One that merely lists a picture's colours jumps about."""
MOST_ORIENTED_PAGES = 512
"""Of a longer stack only the first page's tags are read, which bounds the time."""


def has_opacity(page: Any) -> bool:
    """Whether a page's last sample says how opaque each pixel is."""
    return tuple(page.extrasamples) in ((EXTRASAMPLE.ASSOCALPHA,), (EXTRASAMPLE.UNASSALPHA,))


def with_meaning(stored: Stored, file: tifffile.TiffFile, first: Any, pages: list[Any]) -> Stored:
    """Return the array as the tags of its `first` page describe it. `pages` are all of them."""
    header = replace(
        stored.header, mosaic=_mosaic(first), orientations=_orientations(stored, file, first, pages)
    )
    gaps = numbers_in(str(first.tags.valueof(GDAL_NODATA)).replace(",", "."))
    stored = with_gaps(replace(stored, header=header), gaps)
    if has_opacity(first) and stored.axes[-1:] == ("colour",) and not stored.own_mask:
        reader = stored.reader
        stored = replace(stored, own_mask=transparent(lambda index: reader(index)[..., -1]))
    # A microscope's program stores counts, and beside them only how it showed them.
    if file.is_imagej or file.is_ome or file.is_lsm or file.is_stk:
        return stored
    if first.photometric == PHOTOMETRIC.MINISWHITE and first.bitspersample > 1:
        note = (
            "{} says that its zero is white. The stored numbers were read as light. If it is a "
            "negative, invert it."
        )
        return replace(stored, notes=(*stored.notes, note))
    if first.photometric == PHOTOMETRIC.PALETTE and first.colormap is not None:
        return _through_palette(stored, np.transpose(first.colormap))
    return stored


def _mosaic(page: Any) -> str | None:
    """Return the pattern of a page's colour filters, if it is a raw frame."""
    filters = page.tags.valueof(CFA_PATTERN)
    if page.samplesperpixel > 1 or (filters is None and page.photometric != PHOTOMETRIC.CFA):
        return None
    height, width = page.tags.valueof(CFA_SHAPE, (2, 2))
    if filters is None or len(filters) != height * width or max(filters) >= len(CFA_LETTERS):
        return UNKNOWN
    return pattern_of("".join(CFA_LETTERS[each] for each in filters), width)


def _orientations(
    stored: Stored, file: tifffile.TiffFile, first: Any, pages: list[Any]
) -> tuple[int, ...]:
    """Return the orientation of all pages; or of each, if they differ along the first axis."""
    shared = orientation_in(first.tags.valueof("Orientation"))
    is_plain_stack = stored.shape[0] == len(pages) and not (file.is_ome or file.is_imagej)
    if not (is_plain_stack and 1 < len(pages) <= MOST_ORIENTED_PAGES):
        return shared
    if any(page is None or page.parent is not file or page.is_virtual for page in pages):
        return shared
    own = [orientation_in(page.aspage().tags.valueof("Orientation")) for page in pages]
    return shared if len(set(own)) == 1 else tuple(max(each, default=0) for each in own)


def _through_palette(stored: Stored, palette: np.ndarray) -> Stored:
    """Return the values that the stored numbers stand for in a palette `[number, colour]`.

    Under an even scale of greys, or one of false colours, the numbers themselves are the light.
    """
    if palette.max() > 255 and not ((palette % 257).any() and (palette % 256).any()):
        palette = palette >> 8  # Eight bits, which the format made sixteen.
    used = palette[: 1 + int(np.flatnonzero(palette.any(axis=1)).max(initial=0))].astype(float)
    steps = np.diff(used, axis=0)
    if len(used) < 2 or stored.axes[-1:] == ("colour",):
        return stored
    if (palette == palette[:, :1]).all():
        if not used[0].any() and steps.min() >= 0 and np.ptp(steps) <= 1:
            return stored
        greys = palette[:, 0]
        return replace(
            stored, dtype=greys.dtype, reader=lambda index: greys.take(stored.reader(index))
        )
    if abs(steps).mean() <= SMOOTH_PALETTE * np.ptp(used):
        note = "{} has a palette of false colours. The stored numbers were read as light."
        return replace(stored, notes=(*stored.notes, note))
    leading = tuple(f"axis{n}" for n in range(len(stored.shape) - 2))
    return replace(
        stored,
        shape=(*stored.shape, 3),
        dtype=palette.dtype,
        axes=(*(stored.axes or (*leading, "y", "x")), "colour"),
        reader=lambda index: palette.take(stored.reader(index), axis=0),
    )
