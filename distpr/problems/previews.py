"""Small pictures of the data and the model, so that a result can be drawn from its file alone."""

from collections.abc import Sequence

import numpy as np

from distpr.parallel.slabs import sample
from distpr.problems.stacks import centred
from distpr.problems.terms import ImageTerm

MOST_PLANES = 5
MOST_PIXELS = 256
LIGHT_SHOWN = 0.95


def previews(
    images: Sequence[ImageTerm], x: np.ndarray, unit: float, *, whole: bool
) -> dict[str, np.ndarray]:
    """Intensities in the data's units, whole or about the axis, thinned to a bounded size."""
    planes = np.unique(np.linspace(0, len(images) - 1, MOST_PLANES).round().astype(int))
    shape = images[0].bins.width, images[0].lines.length
    width = max(shape) if whole else max(_lit_width(images[plane]) for plane in planes)
    step = -(-width // MOST_PIXELS)
    rows, columns = (centred(min(width, length), length)[::step] for length in shape)
    pairs = [_data_and_model(images[plane], x, rows, columns) for plane in planes]
    data, model = (
        np.float32(unit**2) * np.array(each, np.float32) for each in zip(*pairs, strict=True)
    )
    return {"preview/planes": planes, "preview/data": data, "preview/model": model}


def _lit_width(image: ImageTerm) -> int:
    """A width about the axis that holds most of the light, with a margin."""
    amplitudes = image.data.amplitudes
    light = np.concatenate(
        image.lines.comm.gather_all(np.einsum("ij,ij->i", amplitudes, amplitudes))
    )
    light = np.maximum(light - np.median(light), 0)
    distances = abs(np.arange(light.size) - light.size // 2)
    enclosed = np.cumsum(np.bincount(distances, light))
    return max(32, 3 * int(np.searchsorted(enclosed, LIGHT_SHOWN * enclosed[-1])))


def _data_and_model(
    image: ImageTerm, x: np.ndarray, rows: range, columns: range
) -> tuple[np.ndarray, np.ndarray]:
    lines, within = image.lines, slice(rows.start, rows.stop, rows.step)
    model = np.zeros((len(lines.mine), len(rows)), np.float32)

    def keep(moduli: np.ndarray, start: int, stop: int) -> None:
        model[start:stop] = moduli[:, within] ** 2

    image.look_at_moduli(x, keep)
    amplitudes = image.data.amplitudes
    data = sample(amplitudes, lines, columns, within)
    measured = (
        sample(np.broadcast_to(image.data.weights, amplitudes.shape), lines, columns, within) > 0
    )
    return np.where(measured, data * abs(data), np.nan).T, sample(
        model, lines, columns, slice(None)
    ).T
