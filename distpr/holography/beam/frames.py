"""What sets each frame of a beam apart: its place, its exposure and its background."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from distpr.detector.detector import Detector
from distpr.holography.geometry import Setup
from distpr.parallel.slabs import as_slice


class Frames(NamedTuple):
    """Each frame's own numbers, in the data's units and in pixels.

    Attributes:
        shifts: `[plane, 2]`, by which the frame's image is displaced along y and x.
        brightness: `[plane]`, in proportion to its exposure.
        row_ground, column_ground: `[plane, y]` and `[plane, x]`, whose sum is its background. That
            holds a level, and the stripe that a CCD smears along the lines that it is read by.
    """

    shifts: np.ndarray
    brightness: np.ndarray
    row_ground: np.ndarray
    column_ground: np.ndarray

    @property
    def ground(self) -> np.ndarray:
        """Each frame's background away from any stripe, `[plane]`."""
        return np.median(self.row_ground, axis=1) + np.median(self.column_ground, axis=1)

    def applied_to(self, setup: Setup) -> Setup:
        """Return a setup of raw frames with these numbers allowed for."""
        plain = replace(setup.detector, rejected=Counter())
        return replace(
            setup,
            detector=GroundedDetector(**vars(plain), frames=self),
            places=np.column_stack([setup.places[:, 0], self.shifts]),
            brightness=self.brightness.tolist(),
        )


@dataclass(frozen=True)
class GroundedDetector(Detector):
    """A detector that takes each frame's own background off."""

    frames: Frames = field(kw_only=True)

    def intensity(self, plane: int, rows: range) -> np.ndarray:
        image = super().intensity(plane, rows)
        image -= self.frames.row_ground[plane, as_slice(rows), None]
        image -= self.frames.column_ground[plane]
        return image


class Freedom(NamedTuple):
    """Which of the frames' numbers the keys leave to be found.

    With `only_a_line`, the shifts must lie on a straight line.
    """

    shifts: bool
    brightness: bool
    ground: bool
    only_a_line: bool
