"""The values that an HDF5 dataset names as no measurement."""

import math

import h5py
import numpy as np

from distpr.readers.formats import Stored
from distpr.readers.formats.own_masks import masking_values, numbers_in, with_gaps

GAP_ATTRIBUTES = ("_FillValue", "missing_value", "fill_value", "nodata")
"""The attributes that list such values. The first two are netCDF's."""


def with_named_gaps(stored: Stored, dataset: h5py.Dataset) -> Stored:
    """Mask the values that a dataset's attributes name as gaps, or put outside its valid range.

    HDF5's own fill value counts only where it cannot be light: below 0, or at the top of its type.
    """
    if (kind := dataset.dtype.kind) not in "iuf":
        return stored

    def stated(name: str) -> list[float]:
        numbers = numbers_in(dataset.attrs.get(name))
        with np.errstate(over="ignore"):  # An attribute may have more digits than the pixels.
            return np.array(numbers, dataset.dtype).tolist() if kind == "f" else numbers

    gaps = [value for name in GAP_ATTRIBUTES for value in stated(name)]
    top = np.finfo(dataset.dtype).max if kind == "f" else np.iinfo(dataset.dtype).max
    gaps += [value for value in numbers_in(dataset.fillvalue) if value < 0 or value == float(top)]
    stored = with_gaps(stored, gaps)
    valid = stated("valid_range")
    low, high = valid if len(valid) == 2 else (-math.inf, math.inf)
    return outside_masked(
        stored, max([low, *stated("valid_min")]), min([high, *stated("valid_max")])
    )


def outside_masked(stored: Stored, low: float, high: float = math.inf) -> Stored:
    """Mask the values below `low` or above `high`. If the type has none, that costs no pass."""
    least, most = -math.inf, math.inf
    if stored.dtype.kind in "iu":
        least, most = np.iinfo(stored.dtype).min, np.iinfo(stored.dtype).max
    if stored.dtype.kind not in "iuf" or low >= high or (low <= least and high >= most):
        return stored
    return masking_values(stored, lambda values: (values < low) | (values > high))
