"""A measure for the answer of a named method: what `auto` makes of the binned frames.

A named method learns nothing of the object's power, of the noise or of its own bias.
"""

from dataclasses import dataclass, replace

import numpy as np

from distpr.holography.geometry import Setup
from distpr.holography.matter.candidates import Search
from distpr.holography.matter.powers import Powers
from distpr.holography.matter.reading import Reading
from distpr.holography.matter.settling import OVERVIEW
from distpr.holography.window import Window
from distpr.parallel.communicator import Communicator
from distpr.precision import SINGLE
from distpr.transform.planner import Planner


@dataclass(frozen=True)
class Yardstick:
    """A fit on frames that are binned by `binning`.

    Attributes:
        phase: of the binned frame, `[x, y]`.
        powers: in the samples of the frames before they were binned.
        explains_the_images: see `Search.explains_the_images`.
    """

    phase: np.ndarray
    reading: Reading
    powers: Powers
    binning: int
    explains_the_images: bool

    @classmethod
    def of(cls, setup: Setup, reading: Reading, planner: Planner) -> "Yardstick":
        """Fit the frames. Collective."""
        overview = Window.overview(setup, replace(planner, precision=SINGLE), OVERVIEW)
        search = Search(overview, strength=1.0)
        best = search.first_fit(reading, shifts=None)
        if not reading.is_clear.any():
            best = search.with_clear_sides(best, may_wrap=False)
        assert best.powers is not None
        binning = round(overview.medium.pixel / setup.medium.pixel)
        powers, is_sound = best.powers.binned(1 / binning), search.explains_the_images(best)
        return cls(search.framed(best), best.reading, powers, binning, is_sound)

    def compare(self, phase: np.ndarray, comm: Communicator) -> tuple[float, float | None]:
        """Return a phase's RMS distance from this one, and its level in any clear beam found here.

        `phase` is this rank's rows `[y, x]`. Collective.
        """
        (width, height), size = self.phase.shape, self.binning
        lines = phase[:, : width * size].reshape(len(phase), width, size).mean(axis=2, dtype=float)
        lines = np.concatenate(comm.gather_all(lines))[: height * size]
        binned, is_clear = lines.reshape(height, size, width).mean(axis=1).T, self.reading.is_clear
        knows_level = is_clear.shape == binned.shape and is_clear.any()
        return float(np.std(binned - self.phase)), binned[is_clear].mean() if knows_level else None
