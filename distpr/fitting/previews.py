"""Small pictures of the data and the model, so that a result can be drawn from its file alone."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from distpr.parallel.slabs import Slabs, sample
from distpr.schema.stacks import centred
from distpr.transform.stages import Visitor

MOST_PLANES = 32
"""The planes that a result previews. With `MOST_PIXELS`, it bounds the size of the file."""
MOST_PIXELS = 256
"""The width of a preview, in pixels. A wider one is thinned."""
LIGHT_SHOWN = 0.95
"""The share of the light that sets a cropped preview's width."""
LEAST_WIDTH = 32
"""In pixels, so that a sharp image is shown with its surroundings."""
SAMPLES_PER_LINE = 1024
"""The most pixels of a line that are read to find that width."""


class Picture(NamedTuple):
    """A plane in column slabs. `show` takes a visitor of the model's field, or of its modulus."""

    amplitudes: np.ndarray
    weights: np.ndarray
    show: Callable[[Visitor], None]


def preview_planes(planes: int) -> list[int]:
    """Return the planes to preview: all of a small set, and an even choice of a long stack."""
    return np.unique(np.linspace(0, planes - 1, MOST_PLANES).round().astype(int)).tolist()


def previews(
    pictures: Mapping[int, Picture], lines: Slabs, unit: float, *, whole: bool
) -> dict[str, np.ndarray]:
    """Return the previews `[plane, y, x]` of the data and the model, under their datasets' names.

    They are intensities in the data's units, whole or about the axis, thinned to a bounded size.
    """
    shape, planes = (pictures[0].amplitudes.shape[1], lines.length), np.array(list(pictures))
    width = max(shape) if whole else max(_lit_width(each, lines) for each in pictures.values())
    step = -(-width // MOST_PIXELS)
    rows, columns = (centred(min(width, length), length)[::step] for length in shape)
    pairs = [_data_and_model(each, lines, rows, columns) for each in pictures.values()]
    data, model = (
        np.float32(unit**2) * np.array(each, np.float32) for each in zip(*pairs, strict=True)
    )
    return {"preview/planes": planes, "preview/data": data, "preview/model": model}


def _lit_width(picture: Picture, lines: Slabs) -> int:
    """A width about the axis that holds most of the light, with a margin."""
    step = 1 + picture.amplitudes.shape[1] // SAMPLES_PER_LINE
    amplitudes = picture.amplitudes[:, ::step] * (picture.weights[:, ::step] > 0)
    light = np.concatenate(lines.comm.gather_all(np.einsum("ij,ij->i", amplitudes, amplitudes)))
    light = np.maximum(light - np.median(light), 0)
    distances = abs(np.arange(light.size) - light.size // 2)
    enclosed = np.cumsum(np.bincount(distances, light))
    radius = int(np.searchsorted(enclosed, LIGHT_SHOWN * enclosed[-1]))
    return max(LEAST_WIDTH, 3 * radius)  # The diameter, and half as much again.


def _data_and_model(
    picture: Picture, lines: Slabs, rows: range, columns: range
) -> tuple[np.ndarray, np.ndarray]:
    """Return both intensities `[y, x]` at these pixels. The data is NaN where not measured."""
    within = slice(rows.start, rows.stop, rows.step)
    model = np.zeros((len(lines.mine), len(rows)), np.float32)

    def keep(field: np.ndarray, start: int, stop: int) -> None:
        model[start:stop] = abs(field[:, within]) ** 2

    picture.show(keep)
    amplitudes = picture.amplitudes
    data = sample(amplitudes, lines, columns, within)
    measured = (
        sample(np.broadcast_to(picture.weights, amplitudes.shape), lines, columns, within) > 0
    )
    intensities = np.where(measured, data * abs(data), np.nan)
    return intensities.T, sample(model, lines, columns, slice(None)).T
