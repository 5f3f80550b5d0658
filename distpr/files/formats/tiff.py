"""TIFF. The pages are the planes; a part is the number of a series."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from logging.handlers import BufferingHandler
from pathlib import Path

import numpy as np
import tifffile

from distpr.files.formats import Stored, choose_part, grey_values, require_decodable


@contextmanager
def _open(path: Path) -> Iterator[tifffile.TiffFile]:
    """tifffile only logs a broken chain of pages, and carries on with those that it has."""
    logger, complaints = logging.getLogger("tifffile"), BufferingHandler(10_000)
    logger.addHandler(complaints)
    try:
        with tifffile.TiffFile(path) as file:
            yield file
    finally:
        logger.removeHandler(complaints)
    if any(record.levelno >= logging.ERROR for record in complaints.buffer):
        raise ValueError("some of its pages are missing")


def open_stored(path: Path, part: str | None) -> Stored:
    with _open(path) as file:
        page_count, all_series = len(file.pages), file.series
        shapes = {series.shape for series in all_series}
        if part is None and len(shapes) == 1 and 1 < len(all_series) == page_count:
            number, shape = None, (page_count, *shapes.pop())  # Written a page at a time.
        else:
            number = int(choose_part(path.name, part, [str(n) for n in range(len(all_series))]))
            shape = all_series[number].shape
        series = all_series[number or 0]
        is_colour = series.axes.endswith("S") and shape[-1] <= 4
        offset = None if number is None else series.dataoffset
        dtype = series.dtype.newbyteorder("<" if file.byteorder == "<" else ">")
        if offset is None:
            require_decodable(path.name, series.keyframe.shape, dtype.itemsize)

    def read_stored(index: tuple[int | slice, ...]) -> np.ndarray:
        if offset is not None:
            return np.array(np.memmap(path, dtype, "r", offset, shape)[index])
        plane = sum(each for each in index if isinstance(each, int))
        return _decode(path, path.stat().st_mtime_ns, number, plane)[index[-1]]

    def read(index: tuple[int | slice, ...]) -> np.ndarray:
        return grey_values(path.name, read_stored(index)) if is_colour else read_stored(index)

    return Stored(shape[:-1] if is_colour else shape, dtype, read)


@lru_cache(maxsize=2)
def _decode(path: Path, modified: int, series: int | None, plane: int) -> np.ndarray:
    """A compressed or scattered page is decoded whole, once for all of its pieces."""
    with _open(path) as file:
        if series is not None and len(file.series[series]) == 1:
            planes, is_colour = (
                file.series[series].asarray(),
                file.series[series].axes.endswith("S"),
            )
            return planes.reshape(-1, *planes.shape[-2 - is_colour :])[plane]
        return file.asarray(key=plane, series=series)
