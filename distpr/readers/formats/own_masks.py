"""Readers for `Stored.own_mask`: from a file's arrays of flags, from the values that its header
names as gaps, and from its opacity."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from itertools import combinations
from typing import Any

import numpy as np

from distpr.readers.formats import Stored
from distpr.schema.stacks import Reader


def any_of(masks: Sequence[Reader]) -> Reader:
    """Return a reader that is true where any of the masks is."""
    return lambda index: np.logical_or.reduce([mask(index) for mask in masks])


def also_masking(stored: Stored, *masks: Reader) -> Stored:
    """Return the array with more masks added to its own."""
    if not masks:
        return stored
    return replace(stored, own_mask=any_of([*masks, stored.own_mask] if stored.own_mask else masks))


def masking_values(stored: Stored, is_gap: Callable[[np.ndarray], np.ndarray]) -> Stored:
    """Return the array with the pixels masked whose values `is_gap` picks, in all their colours."""

    def read(index: tuple[Any, ...]) -> np.ndarray:
        mask = is_gap(stored.reader(index))
        return np.asarray(mask.all(axis=2)) if mask.ndim == 3 else mask

    return also_masking(stored, read)


def with_gaps(stored: Stored, gaps: Sequence[float]) -> Stored:
    """Return the array with the pixels masked that hold any of the values in `gaps`."""
    if not gaps:
        return stored
    return masking_values(stored, lambda values: np.any([_equal(values, at) for at in gaps], 0))


def _equal(values: np.ndarray, gap: float) -> np.ndarray:
    """Return where values equal a header's `gap`, which may be written with too few digits."""
    if values.dtype.kind != "f" or (float(gap).is_integer() and abs(gap) < 1 << 53):
        return values == np.float64(gap)
    return abs(values - np.float64(gap)) < 1e-5 * abs(gap)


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


def flagged(mask: Stored, bits: int, shape: tuple[int, ...]) -> Reader | None:
    """Return a reader that is true where a mask has any of the bits; None if it does not fit.

    The reader takes an index of data of this `shape`. Axes of length one do not count, and each
    other axis before the mask's y must be as long as one of the data's: the last that is.
    """
    if len(mask.shape) < 2 or mask.shape[-2:] != shape[-2:] or mask.dtype.kind not in "biuf":
        return None
    own = [axis for axis, size in enumerate(mask.shape[:-2]) if size != 1]
    fitting = [
        axes
        for axes in combinations(range(len(shape) - 2), len(own))
        if [shape[axis] for axis in axes] == [mask.shape[axis] for axis in own]
    ]
    if not fitting:
        return None
    is_aligned = len(mask.shape) == len(shape) and tuple(own) in fitting
    follows = dict(zip(own, own if is_aligned else fitting[-1], strict=True))

    def read(index: tuple[Any, ...]) -> np.ndarray:
        place = (index[follows[n]] if n in follows else 0 for n in range(len(mask.shape) - 2))
        flags = mask.reader((*place, index[-1]))
        if flags.dtype.kind == "f":
            flags = np.where(np.isfinite(flags), flags, bits)
        return flags.astype(np.int64) & bits != 0

    return read


def numbers_in(value: Any) -> list[float]:
    """The finite numbers in a header's value or an attribute, which may be a list or text."""
    try:
        numbers = np.ravel(value).astype(float)
    except (TypeError, ValueError):
        return []
    return [float(each) for each in numbers if np.isfinite(each)]
