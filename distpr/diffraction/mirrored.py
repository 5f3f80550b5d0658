"""The error of a real object against the pattern as it was measured.

A real object's amplitudes are the same at `k` and `-k`, so the methods fit the mean of the two
intensities. What differs between them is error too.
"""

from dataclasses import dataclass, field

import numpy as np

from distpr.diffraction.pattern import Pattern
from distpr.fitting.terms import Sweep
from distpr.misfits.measured import Measured
from distpr.transform.stages import Visitor


@dataclass(frozen=True)
class MirroredData:
    """The amplitudes at `k` and at `-k`, NaN where not measured.

    `factor` brings their squared residual to the norm of the mean pattern.
    """

    sides: tuple[np.ndarray, np.ndarray]
    factor: float

    @classmethod
    def of(cls, pattern: Pattern, unit: float, norm: float) -> "MirroredData | None":
        """Load both sides, as amplitudes over `unit`. Returns None if they are the same."""
        ours, mirror = (pattern.load_side(pattern.detector.intensity, sign) for sign in (1, -1))
        for side in (ours, mirror):
            np.sqrt(np.maximum(side, 0, out=side), out=side)
            side /= unit
        differs = ~np.isclose(ours, mirror, rtol=1e-6, atol=1e-6, equal_nan=True)
        sums = [differs.sum(1), *(np.nansum(each**2, 1, float) for each in (ours, mirror))]
        different, *norms = pattern.transform.pixels.total(np.array(sums))
        return cls((ours, mirror), norm / sum(norms)) if different else None

    def counted_in(self, sweep: Sweep) -> Sweep:
        """Return the sweep, changed to report its error against both sides."""
        return _MirroredSweep(sweep.loop, sweep.epsilon, sweep.strength, mirrored=self)

    def squared_residuals(self, block: np.ndarray, start: int, stop: int) -> np.ndarray:
        """Return the squared amplitude residual against both sides, for each line of a block."""
        moduli = abs(block[: stop - start, : self.sides[0].shape[1]])
        squares = [np.nansum((moduli - side[start:stop]) ** 2, 1, float) for side in self.sides]
        return self.factor * (squares[0] + squares[1]) + 0 * moduli.sum(axis=1)  # NaN stays NaN.


@dataclass(frozen=True)
class _MirroredSweep(Sweep):
    """A sweep that moves the model as the plain one does, but sums the two sides' residuals."""

    mirrored: MirroredData = field(kw_only=True)

    def against(self, data: Measured, sums: np.ndarray, scale: float = 1.0) -> Visitor:
        plain = super().against(data, sums, scale)

        def visit(block: np.ndarray, start: int, stop: int) -> None:
            residuals = self.mirrored.squared_residuals(block, start, stop)
            plain(block, start, stop)
            sums[1, start:stop] = residuals

        return visit
