"""The straight line that a beam follows, as against the wander of its frames.

The centroid of any free wave moves along a straight line, whatever its aberrations. So what departs
from a line is the camera's or the pointing's, and taking it off costs the wave nothing. The line's
slope may be the wave's tilt, or chance.
"""

from dataclasses import dataclass

import numpy as np

CHANCE = 0.01
"""A slope is the beam's own if wander would give one as steep less often than this."""
STEEPEST = 0.25
"""The steepest ramp of phase that a wave is given, in cycles a pixel: half of what the grid holds,
which leaves the rest to the beam's divergence."""


@dataclass(frozen=True)
class Course:
    """The wave's centroid `[y, x]`: in pixels at distance 0, and its slope in pixels a metre."""

    origin: np.ndarray
    slope: np.ndarray

    @classmethod
    def through(cls, distances: np.ndarray, centres: np.ndarray) -> "Course":
        """Return the line that fits the centres `[plane, 2]` best."""
        slope, origin = np.polyfit(distances, centres, 1)
        return cls(origin, slope)

    @classmethod
    def among_wander(
        cls, distances: np.ndarray, centres: np.ndarray, spread: float, *, may_tilt: bool
    ) -> "Course":
        """Return a line through the centre nearest distance 0, with any slope that is no chance."""
        line = cls.through(distances, centres)
        left, whole = (
            ((centres - each) ** 2).sum() for each in (line.at(distances), centres.mean(0))
        )
        # Fisher's test of two slopes, against the 2 (planes - 2) numbers that are left.
        is_real = left < whole * CHANCE ** (1 / (len(distances) - 2))
        is_held = abs(line.frequencies(spread)).max() <= STEEPEST
        slope = line.slope if may_tilt and is_real and is_held else np.zeros(2)
        anchor = abs(distances).argmin()
        return cls(centres[anchor] - slope * distances[anchor], slope)

    def at(self, distances: np.ndarray) -> np.ndarray:
        """Return the centroids `[plane, 2]` at these distances in metres."""
        return self.origin + np.outer(distances, self.slope)

    def frequencies(self, spread: float) -> np.ndarray:
        """Return the ramp of phase `[y, x]` that gives the slope, in cycles a pixel."""
        return self.slope / (np.pi * spread)
