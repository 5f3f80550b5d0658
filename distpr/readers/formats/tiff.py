"""TIFF, with its kin OME-TIFF, LSM and STK. A part is the number of a series."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from distpr.errors import InputError
from distpr.readers.formats import (
    JPEG_NOTE,
    STOPPED_EARLY,
    Index,
    Stored,
    choose_part,
    name_axes,
    refusing_logged_errors,
    require_decodable,
)
from distpr.readers.formats.decoded import decoded, mapped_reader
from distpr.readers.formats.tiff_metadata import absent_files, with_imagej, with_metadata
from distpr.readers.formats.tiff_pixels import has_opacity, with_meaning
from distpr.schema.stacks import Reader

JPEG_COMPRESSIONS = (6, 7, 33007, 34892)
"""The values of TIFF's Compression tag that stand for JPEG."""


def open_stored(path: Path, part: str | None) -> Stored:
    with refusing_logged_errors("tifffile"), tifffile.TiffFile(path) as file:
        if (aborted := _aborted_imagej(file, path)) is not None:
            return aborted
        page_count, all_series = len(file.pages), file.series
        is_alike = len({series.shape for series in all_series}) == 1
        has_series_for_each_page = 1 < len(all_series) == page_count
        if part is None and is_alike and has_series_for_each_page:
            series, number = all_series[0], None  # Written a page at a time.
            pages = [each.pages[0] for each in all_series]
            shape, letters = (page_count, *series.shape), "I" + series.axes
        else:
            number = int(choose_part(path.name, part, _candidates(file, part)))
            series = all_series[number]
            pages, shape, letters = list(series.pages), series.shape, series.axes
        axes = name_axes(letters, R="position") if "YX" in letters[-3:] else ()
        if series.kind == "lsm" and not axes:
            raise InputError(
                f"{path.name} was scanned along {', '.join(letters)}. Name a file whose planes are "
                "scans in x and y."
            )
        leading = shape[: axes.index("y") if axes else -2]
        page_of = _page_of_each_plane(pages, leading, math.prod(shape) // series.keyframe.size)
        holders = {index: _holder(page) for index, page in page_of.items() if page is not None}
        is_a_set = bool(set(holders.values()) - {path.resolve()})
        if number is not None and not is_a_set and len(holders) == len(page_of):
            reader = _whole_series(series, path, number, page_of)
        else:
            reader = None
        absent = ", ".join(absent_files(file)[:5]) if len(holders) < len(page_of) else ""
        cause = f"there is no file {absent}" if absent else STOPPED_EARLY
        stored = Stored(
            shape,
            series.dtype,
            reader or _page_by_page(series.keyframe, shape, page_of, path),
            axes=axes,
            notes=(JPEG_NOTE,) if series.keyframe.compression in JPEG_COMPRESSIONS else (),
            missing={index: cause for index in page_of if index not in holders},
            holders=holders if is_a_set else {},
            linked=_files_of_set(file) - {path.resolve(), *holders.values()},
            parts=[str(n) for n in range(len(all_series))] if number is not None else (),
            part=str(number) if number is not None and len(all_series) > 1 else None,
        )
        stored = with_metadata(stored, file, series, page_of)
        stored = with_meaning(stored, file, series.keyframe, pages)
        return _with_lone_axis_as_planes(stored, file, series)


def _aborted_imagej(file: tifffile.TiffFile, path: Path) -> Stored | None:
    """Open an ImageJ stack that has fewer pages than it promises; None for any other file.

    tifffile would call it corrupt.
    """
    metadata, first = file.imagej_metadata or {}, file.pages.first
    promised = metadata.get("images", 1)
    if file.is_ome or len(first.shape) != 2 or not 1 < len(file.pages) < promised:
        return None
    frames, channels = metadata.get("frames", 1), metadata.get("channels", 1)
    shape = frames, promised // (frames * channels), channels, *first.shape
    page_of = _page_of_each_plane(list(file.pages), shape[:3], math.prod(shape[:3]))
    stored = Stored(
        shape,
        np.dtype(first.dtype),
        _page_by_page(first, shape, page_of, path),
        axes=name_axes("TZCYX"),
        missing={index: STOPPED_EARLY for index, page in page_of.items() if page is None},
    )
    return with_imagej(stored, metadata, first)


def _holder(page: Any) -> Path:
    """Return the path of the file that holds a page."""
    return Path(page.parent.filehandle.path)


def _files_of_set(file: tifffile.TiffFile) -> frozenset[Path]:
    """Return the files of all series of an OME set, such as those of other stage positions."""
    pages = (page for each in file.series if each.kind == "ome" for page in each.pages)
    return frozenset(_holder(page) for page in pages if page is not None)


def _candidates(file: tifffile.TiffFile, part: str | None) -> list[str]:
    """Return the numbers of the series to choose from.

    Unless one is named, those that lie in this file of a set, and are no thumbnails.
    """
    own = [
        str(number)
        for number, series in enumerate(file.series)
        if not series.keyframe.is_reduced
        and any(page is not None and page.parent is file for page in series.pages)
    ]
    return own if own and part is None else [str(n) for n in range(len(file.series))]


def _page_of_each_plane(pages: list[Any], leading: Sequence[int], wanted: int) -> dict[Index, Any]:
    """Map each index of the `leading` axes to its page, or None where that is missing.

    `wanted` is how many pages a complete series has. A page may hold several planes, and one page
    may also stand for all that follow it.
    """
    planes = math.prod(leading)
    if len(pages) == 1 or wanted > planes:
        return dict.fromkeys(np.ndindex(*leading), pages[0])
    pages = pages + [None] * (wanted - len(pages))
    return {index: pages[n * wanted // planes] for n, index in enumerate(np.ndindex(*leading))}


def _whole_series(series: Any, path: Path, number: int, page_of: dict[Index, Any]) -> Reader | None:
    """Return a reader for a series that is contiguous, or whose pages are not planes.

    Any other gives None, and is read page by page.
    """
    offset, shape = series.dataoffset, series.shape
    if offset is not None and series.transform is None:
        dtype = series.dtype.newbyteorder(series.parent.byteorder)
        planes_axis = -1 if series.axes[-3:-1] == "YX" and shape[-1] > 4 else None
        return mapped_reader(path, lambda: np.memmap(path, dtype, "r", offset, shape), planes_axis)
    pages = math.prod(shape) // series.keyframe.size
    if pages <= len(page_of) and len(series.pages) == pages and series.transform is None:
        return None
    require_decodable(path.name, shape, series.dtype.itemsize)

    def decode() -> np.ndarray:
        with refusing_logged_errors("tifffile"):
            return tifffile.imread(path, series=number).reshape(shape)

    return lambda index: decoded(path, f"series {number}", decode)[index]


def _page_by_page(
    first: Any, shape: tuple[int, ...], page_of: dict[Index, Any], path: Path
) -> Reader:
    """Return a reader that maps a raw page, and decodes a compressed one whole but only once."""
    leading = len(next(iter(page_of)))
    frame, dtype = shape[leading:], first.dtype
    if not first.is_final:
        require_decodable(path.name, first.shape, dtype.itemsize)
    first_planes: dict[int, int] = {}
    for number, page in enumerate(page_of.values()):
        first_planes.setdefault(id(page), number)

    def decode(page: Any) -> np.ndarray:
        page.parent.filehandle.open()
        try:
            with refusing_logged_errors("tifffile"):
                return page.asarray().reshape(-1, *frame)
        finally:
            page.parent.filehandle.close()

    def read(index: tuple[Any, ...]) -> np.ndarray:
        page, start = page_of[index[:-1]], page_of[index[:-1]].dataoffsets[0]
        number = int(np.ravel_multi_index(index[:-1], shape[:leading])) if leading else 0
        place = number - first_planes[id(page)], index[-1]
        if page.keyframe.is_final and page.is_contiguous:
            stored = dtype.newbyteorder(page.parent.byteorder)
            held = page.keyframe.size // math.prod(frame), *frame
            return np.array(np.memmap(_holder(page), stored, "r", start, held)[place])
        return decoded(_holder(page), (page.offset, start), lambda: decode(page))[place]

    return read


def _with_lone_axis_as_planes(stored: Stored, file: tifffile.TiffFile, series: Any) -> Stored:
    """Take the only leading axis for the planes, unless its label seems to be meant.

    Programs that are told nothing label a stack's planes as channels, or even as colours.
    """
    leading = stored.axes[: stored.axes.index("y")] if stored.axes else ()
    if leading not in (("channel",), ("colour",), ("position",), ("tile",)):
        return stored
    (name,), (planes, *_) = leading, stored.shape
    is_composite = (file.imagej_metadata or {}).get("mode") in ("composite", "color")
    is_meant = series.kind == "lsm" or is_composite or len(set(stored.wavelengths)) > 1
    if name == "colour":
        page = series.keyframe
        if page.photometric in (0, 1):  # Grey.
            is_meant = has_opacity(page)
        else:  # Only RGB is what tifffile chooses by itself, and then it names no axes.
            is_meant = (
                series.kind != "shaped" or page.photometric != 2 or '"axes"' in page.description
            )
    if is_meant:
        return stored
    note = (
        f"{{}} labels its {planes} planes as {name}s, which programs also do to a plain stack. "
        f"All were read. If they are {name}s, choose one, like '{{}}:{name}=0'."
    )
    return replace(stored, plane_axis=name, plane_note=note)
