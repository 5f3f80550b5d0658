"""Complex objects within a loose support, as in Marchesini's benchmark."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np

from distpr.parallel.slabs import Slabs
from distpr.simulations.phases import turbulence
from distpr.simulations.scene import Exposure, SplitPlanes
from distpr.transform.grid import GridTransform
from distpr.transform.planner import Planner

OBJECT_SHARE = 3 / 8
"""The object's box over the grid's width. It is under a half, so that the pattern is oversampled.
The support is one pixel wider."""


def cells(y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Domes on a faint film. Each delays the light in proportion to its thickness."""
    domes = np.random.default_rng(1).uniform([-0.8, -0.8, 0.12], [0.8, 0.8, 0.35], (14, 3))
    thickness = sum(
        np.sqrt(np.maximum(r * r - (y - a) ** 2 - (x - b) ** 2, 0)) for a, b, r in domes
    )
    return (0.2 + 2 * thickness) * np.exp(3j * thickness)


def tiles(y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Overlapping rectangles, each of one amplitude and phase."""
    field = np.full(np.broadcast_shapes(y.shape, x.shape), 0.3 + 0j)
    for a, b, height, width, level, phase in np.random.default_rng(2).uniform(-1, 1, (24, 6)):
        inside = (abs(y - a) < 0.25 + 0.15 * height) & (abs(x - b) < 0.25 + 0.15 * width)
        field[inside] = (0.7 + 0.4 * level) * np.exp(1.2j * phase)
    return field


def clouds(y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Turbulence in both amplitude and phase."""
    return np.exp(turbulence(y, x[0], seed=3) / 50 + 1j * turbulence(y, x[0], seed=4) / 25)


def crystal(z: np.ndarray, y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """A cube with unevenly cut corners, and a smooth strain."""
    inside = (abs(z) + abs(y) + abs(x) < 1.9) & (z + 0.6 * y - 0.3 * x < 1.0)
    return inside * np.exp(1j * (0.9 * x * y + 0.7 * z * z - 0.5 * y * y * x))


@dataclass(frozen=True)
class ObjectScene:
    """The diffraction pattern of a complex object, in two or three `axes`.

    `shape` returns the object's values. It takes a coordinate for each axis, which spans the
    object's box with [-1, 1].
    """

    description: str
    shape: Callable[..., np.ndarray]
    size: int = 128
    axes: int = 2

    def reals(self, size: int) -> int:
        return 9 * size**self.axes

    def expose(self, size: int, planner: Planner) -> Exposure:
        grid, width = (size,) * self.axes, round(OBJECT_SHARE * size)
        transform, first = GridTransform(grid, planner), size // 2 - width // 2
        field = np.empty((len(transform.rows.mine), size), complex)
        support = np.empty(field.shape, np.uint8)
        for rows, place in transform.rows.pieces(size):
            offsets = [index - first for index in transform.places(rows)]
            box, support[place] = (
                reduce(np.logical_and, ((each >= 0) & (each < edge) for each in offsets))
                for edge in (width, width + 1)
            )
            field[place] = box * self.shape(*((2 * each + 1) / width - 1 for each in offsets))
        image = transform.intensity(_apply_centring_ramp(transform, field, 1))
        planes = Slabs(planner.comm, size, ordered_sums=True)

        def split(values: np.ndarray) -> SplitPlanes:
            return SplitPlanes(planes, grid, [values.reshape(-1, math.prod(grid[1:]))])

        arrays = {
            "support.h5": {"support": split(support)},
            "truth.h5": {"field": split(_apply_centring_ramp(transform, field, -1))},
        }
        document = {"kind": "diffraction", "object": {"support": "support.h5"}}
        return Exposure(split(image), arrays, document)


def _apply_centring_ramp(transform: GridTransform, field: np.ndarray, sign: int) -> np.ndarray:
    """Multiply a field in place by the phase ramp that centres its spectrum, and return it.

    A `sign` of -1 undoes that.
    """
    size = transform.shape[0]
    for rows, place in transform.rows.pieces(size):
        turns = sum(transform.places(rows)) * (size // 2) % size / size
        field[place] *= np.exp(sign * 2j * np.pi * turns)
    return field


CELLS = ObjectScene("cells on a film, in a loose support", cells)
TILES = ObjectScene("overlapping tiles, in a loose support", tiles)
CLOUDS = ObjectScene("clouds of amplitude and phase, in a loose support", clouds)
CRYSTAL = ObjectScene("a strained crystal in 3-D, in a loose support", crystal, 64, 3)
