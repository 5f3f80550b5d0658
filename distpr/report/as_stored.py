"""The images as their users know them: by their planes' numbers, the right way up, and to scale.

A result that does not hold these facts gives them by its settings.
"""

import re
import tomllib
from typing import Any

import h5py
import numpy as np

from distpr.optics.units import parse_length
from distpr.results.result import Result, result_in
from distpr.schema.orientation import BOTTOM_UP, LAYOUTS, TOP_DOWN, Layout

_FITS_NAME = re.compile(r"\.(fits?|fts|fz)(\.\w+)?(:[^/]*)?$", re.IGNORECASE)


def plane_numbers(result: Result) -> list[int]:
    """For each plane in use, its index in the stack, as `images.planes` counts."""
    if "plane_numbers" in result.arrays:
        return result.arrays["plane_numbers"].tolist()
    used, listed = (
        len(result.arrays["plane_errors"]),
        stated_keys(result, "images").get("planes", ()),
    )
    if len(listed) != used:
        return list(range(used))
    stored = int(result.arrays.get("preview/shape", [0])[0])
    return [plane + stored * (plane < 0) for plane in listed]


def layout_of(result: Result) -> Layout:
    """How to turn the result's arrays so that they lie as a viewer shows the images."""
    if "preview/orientation" in result.arrays:
        return LAYOUTS[int(result.arrays["preview/orientation"])]
    names = np.atleast_1d(stated_keys(result, "images").get("path", ""))
    return LAYOUTS[BOTTOM_UP if _FITS_NAME.search(str(names[0])) else TOP_DOWN]


def layout_in(study: h5py.File) -> Layout:
    """The same for an open study, by its best trial."""
    if "best" not in study:
        return LAYOUTS[TOP_DOWN]
    return layout_of(result_in(study["best"], (slice(0),)))


def pixel_aspect(result: Result) -> float:
    """A camera pixel's height over its width, as it lies in an upright picture."""
    if not isinstance(sides := stated_keys(result, "optics").get("pixel"), list):
        return 1.0
    y, x = map(parse_length, sides)
    return x / y if layout_of(result).transposes else y / x


def upright(values: np.ndarray, layout: Layout) -> np.ndarray:
    """An array `[..., y, x]` as a picture, whose first row is the top."""
    values = values[..., :: -1 if layout.reverses_rows else 1, :]
    values = values[..., :: -1 if layout.reverses_columns else 1]
    return values.swapaxes(-2, -1) if layout.transposes else values


def stated_keys(result: Result, section: str) -> dict[str, Any]:
    """One section of the result's settings."""
    try:
        return tomllib.loads(result.settings).get(section, {})
    except tomllib.TOMLDecodeError:
        return {}
