"""Simulated wavefronts, and the camera that forms their images on the ranks."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from distpr.parallel.slabs import Slabs, as_slice, transpose
from distpr.schema.stacks import centred
from distpr.simulations.scene import Exposure, LazyPlanes, SplitPlanes
from distpr.transform.lines import Axis
from distpr.transform.pipeline import Pipeline
from distpr.transform.planner import Planner

WINDOW_EDGE = 0.05
"""The width, in cycles per pixel, over which the noise filter falls from 1 to 0."""
CUTOFF = 0.5
"""The highest frequency, in cycles per pixel, in the image of a pupil half as wide as the grid."""


PupilFunction = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""Takes `y` and `x`, which are 1 at the rim. Returns where the pupil is open, and its phase in
radians."""


@dataclass(frozen=True)
class WavefrontScene:
    """A pupil half as wide as the grid, seen at several amounts of defocus, in waves."""

    description: str
    size: int
    defocus: tuple[float, ...]
    pupil: PupilFunction

    def reals(self, size: int) -> int:
        return (5 + len(self.defocus)) * size**2

    def expose(self, size: int, planner: Planner) -> Exposure:
        camera = Camera(self, size, planner)
        split = partial(SplitPlanes, camera.rows, (size, size))
        diversity = [partial(camera.diversity, waves, camera.rows.mine) for waves in self.defocus]
        arrays = {
            "pupil.h5": {
                "aperture": camera.framed(camera.aperture),
                "diversity": split(LazyPlanes(list(diversity))),
            },
            "truth.h5": {
                "field": camera.framed(camera.field),
                "phase": camera.framed(camera.phase),
            },
        }
        document = {
            "kind": "wavefront",
            "optics": {"diversity": "pupil.h5:/diversity"},
            "pupil": {"aperture": "pupil.h5:/aperture"},
        }
        images = split([camera.image(waves) for waves in self.defocus])
        return Exposure(images, arrays, document, camera.filtered)


class Camera:
    """Forms a scene's images on the ranks.

    `rows` split the whole grid. `aperture`, `phase` and `field` are this rank's rows of the square
    window that just holds the pupil.
    """

    def __init__(self, scene: WavefrontScene, size: int, planner: Planner) -> None:
        self.size, self._planner = size, planner
        self.rows = Slabs(planner.comm, size, unit=1, ordered_sums=True)
        self._window = window = centred(2 * (size // 4) + 1, size)
        self._axis = (np.arange(size) - size // 2) / (size / 4)
        along = Axis(len(window), size, size)
        self._pipeline = Pipeline(along, along, planner)
        lines, axis = self._pipeline.rows, self._axis[window]
        shape = (len(lines.mine), len(window))
        self.aperture, self.phase = np.zeros(shape, np.uint8), np.zeros(shape)
        self.field = np.zeros(shape, complex)
        for rows, place in lines.pieces(len(window)):
            inside, phase = scene.pupil(axis[rows, None], axis)
            self.aperture[place], self.phase[place] = inside, phase * inside
            self.field[place] = inside * np.exp(1j * self.phase[place])

    def framed(self, values: np.ndarray) -> SplitPlanes:
        """Return an array on the pupil's window as one on the whole grid, padded with zeros."""
        margins = (0, 0), (self._window.start, self.size - self._window.stop)
        planes = LazyPlanes([partial(np.pad, values, margins)])
        return SplitPlanes(self._pipeline.rows, (self.size, self.size), planes, self._window.start)

    def diversity(self, waves: float, rows: range, columns: slice = slice(None)) -> np.ndarray:
        """Return part of the grid's defocus phase, in radians, for so many waves at the rim."""
        squares = 2 * np.pi * waves * self._axis**2
        return squares[rows, None] + squares[columns]

    def image(self, waves: float) -> np.ndarray:
        """Return this rank's rows `[y, x]` of the intensity at so many waves of defocus."""
        pipeline, window = self._pipeline, self._window
        columns = np.empty((len(pipeline.columns.mine), self.size))

        def factor(rows: range) -> np.ndarray:
            return np.exp(1j * self.diversity(waves, window[as_slice(rows)], as_slice(window)))

        def keep(block: np.ndarray, start: int, stop: int) -> None:
            columns[start:stop] = abs(block[: stop - start]) ** 2

        pipeline.send(self.field, pipeline.phasor(factor))
        pipeline.look(keep)
        return transpose(columns, pipeline.columns, self.rows)

    def filtered(self, image: np.ndarray) -> np.ndarray:
        """Remove from an image the frequencies that the pupil cannot pass, with a soft edge."""
        axis = Axis(self.size, self.size, self.size)
        pipeline = Pipeline(axis, axis, self._planner)
        frequencies = (np.arange(self.size) - self.size // 2) / self.size
        mine = frequencies[pipeline.columns.mine]

        def window(block: np.ndarray, start: int, stop: int) -> None:
            inward = (CUTOFF - np.hypot(mine[start:stop, None], frequencies)) / WINDOW_EDGE
            block[: stop - start] *= np.sin(np.pi / 2 * np.clip(inward, 0, 1)) ** 2

        phasor, out = pipeline.phasor(lambda rows: np.ones(1)), np.zeros(image.shape, complex)
        pipeline.send(image.astype(complex), phasor)
        pipeline.alter(window)
        pipeline.add_back(out, phasor, 1.0)
        return out.real.copy()
