"""TIFF. The pages are the planes; a part is the number of a series."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from logging.handlers import BufferingHandler
from pathlib import Path

import numpy as np
import tifffile

from distpr.errors import InputError
from distpr.files.formats import Stored, choose_part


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
        if series.axes.endswith("S"):
            raise InputError(f"{path.name} is a colour image. Save one channel as grey values.")
        offset = None if number is None else series.dataoffset
        dtype = series.dtype.newbyteorder("<" if file.byteorder == "<" else ">")

    def read(index: tuple[int | slice, ...]) -> np.ndarray:
        if offset is not None:
            return np.array(np.memmap(path, dtype, "r", offset, shape)[index])
        plane = sum(each for each in index if isinstance(each, int))
        return _decode(path, path.stat().st_mtime_ns, number, plane)[index[-1]]

    return Stored(shape, dtype, read)


@lru_cache(maxsize=2)
def _decode(path: Path, modified: int, series: int | None, plane: int) -> np.ndarray:
    """A compressed or scattered page is decoded whole, once for all of its pieces."""
    with _open(path) as file:
        if series is not None and len(file.series[series]) == 1:
            planes = file.series[series].asarray()
            return planes.reshape(-1, *planes.shape[-2:])[plane]
        return file.asarray(key=plane, series=series)
