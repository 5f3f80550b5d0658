"""Masking the pixels that a picture's header declares empty: by their value, or as transparent."""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from distpr.readers.formats import Stored
from distpr.schema.header import is_gap
from distpr.schema.stacks import Reader


def with_gap(stored: Stored, gap: float | None) -> Stored:
    """Return the array with its pixels masked where they hold the value `gap`, in all colours."""
    if gap is None or not np.isfinite(gap):  # What is not finite is left out in any case.
        return stored

    def own_mask(index: tuple[int | slice, ...]) -> np.ndarray:
        mask = is_gap(stored.reader(index), gap)
        return np.asarray(mask.all(axis=2)) if mask.ndim == 3 else mask

    return replace(stored, own_mask=own_mask, header=replace(stored.header, gap=gap))


def transparent(opacity: Reader) -> Reader:
    """Return a reader of the mask of pixels whose opacity is zero.

    A plane without any opaque pixel masks none: cameras pad their three colours with zeros.
    """

    @cache
    def is_meant(plane: tuple[int, ...]) -> bool:
        return bool(opacity((*plane, slice(None))).any())

    def read(index: tuple[Any, ...]) -> np.ndarray:
        return (opacity(index) == 0) & is_meant(index[:-1])

    return read
