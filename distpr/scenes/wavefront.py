"""Simulated wavefronts, and the camera that forms their images on the ranks."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from distpr.parallel.slabs import Slabs, transpose
from distpr.scenes.scene import Exposure, Sheets
from distpr.transform.lines import Axis
from distpr.transform.pipeline import Pipeline
from distpr.transform.planner import Planner

WINDOW_EDGE = 0.05
"""The width, in cycles per pixel, over which the noise filter falls from 1 to 0."""
CUTOFF = 0.5
"""The highest frequency in the image of a pupil that is half as wide as the grid."""


PupilFunction = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From `y` and `x`, which are 1 at the rim, where the pupil is open and its phase in radians."""


@dataclass(frozen=True)
class WavefrontScene:
    """A pupil half as wide as the grid, seen at several amounts of defocus, in waves."""

    description: str
    size: int
    defocus: tuple[float, ...]
    pupil: PupilFunction

    def reals(self, size: int) -> int:
        return (11 + 2 * len(self.defocus)) * size**2

    def expose(self, size: int, planner: Planner) -> Exposure:
        camera = Camera(self, size, planner)
        sheets = partial(Sheets, camera.rows, (size, size))
        diversity = [camera.diversity(waves, camera.rows.mine) for waves in self.defocus]
        arrays = {
            "pupil.h5": {"aperture": sheets([camera.aperture]), "diversity": sheets(diversity)},
            "truth.h5": {"field": sheets([camera.field]), "phase": sheets([camera.phase])},
        }
        document = {
            "kind": "wavefront",
            "optics": {"diversity": "pupil.h5:/diversity"},
            "pupil": {"aperture": "pupil.h5:/aperture"},
        }
        images = sheets([camera.image(waves) for waves in self.defocus])
        return Exposure(images, arrays, document, camera.filtered)


class Camera:
    """Every array is this rank's rows of the whole grid."""

    def __init__(self, scene: WavefrontScene, size: int, planner: Planner) -> None:
        self.scene, self.size = scene, size
        self._pipeline = Pipeline(Axis(size, size, size), Axis(size, size, size), planner)
        self.rows: Slabs = self._pipeline.rows
        shape = (len(self.rows.mine), size)
        self.aperture, self.phase = np.zeros(shape, np.uint8), np.zeros(shape)
        for rows, place in self.rows.pieces(size):
            inside, phase = scene.pupil(*self._coordinates(rows))
            self.aperture[place], self.phase[place] = inside, phase * inside
        self.field = self.aperture * np.exp(1j * self.phase)

    def _coordinates(self, rows: range) -> tuple[np.ndarray, np.ndarray]:
        axis = (np.arange(self.size) - self.size // 2) / (self.size / 4)
        return axis[rows, None], axis

    def diversity(self, waves: float, rows: range) -> np.ndarray:
        y, x = self._coordinates(rows)
        return 2 * np.pi * waves * (y**2 + x**2)

    def image(self, waves: float) -> np.ndarray:
        pipeline = self._pipeline
        columns = np.empty((len(pipeline.columns.mine), self.size))

        def keep(block: np.ndarray, start: int, stop: int) -> None:
            columns[start:stop] = abs(block[: stop - start]) ** 2

        diversity = partial(self.diversity, waves)
        pipeline.send(self.field, pipeline.phasor(lambda rows: np.exp(1j * diversity(rows))))
        pipeline.look(keep)
        return transpose(columns, pipeline.columns, self.rows)

    def filtered(self, image: np.ndarray) -> np.ndarray:
        """The Fourier window filter: remove the frequencies that the pupil cannot pass."""
        pipeline = self._pipeline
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
