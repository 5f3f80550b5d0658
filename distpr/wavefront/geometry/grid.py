"""A sampling of the pupil, and carrying maps from one sampling to another."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from distpr.parallel.slabs import as_slice


@dataclass(frozen=True, eq=False)
class PupilGrid:
    """Square samples of a pupil, in units of its radius.

    Attributes:
        y, x: the coordinates of the rows and of the columns.
        step: the distance between samples.
        aperture: `[y, x]`, the amplitude that passes; grey where an edge cuts a sample.
        area: the integral of the squared aperture. All samplings of one pupil share it.
    """

    y: np.ndarray
    x: np.ndarray
    step: float
    aperture: np.ndarray
    area: float

    @classmethod
    def of_annulus(cls, samples: int, obscuration: float) -> "PupilGrid":
        """Return an annulus of so many samples across, each weighted by its open share.

        `obscuration` is the inner radius over the outer.
        """
        axis = _axis(samples)
        rho, step = np.hypot(axis[:, None], axis), 2 / samples
        aperture = np.clip((1 - rho) / step + 0.5, 0, 1)
        if obscuration:
            aperture -= np.clip((obscuration - rho) / step + 0.5, 0, 1)
        return cls(axis, axis, step, aperture, np.pi * (1 - obscuration**2))

    @property
    def shape(self) -> tuple[int, int]:
        return self.y.size, self.x.size

    @property
    def across(self) -> float:
        """The number of samples across the diameter."""
        return 2 / self.step

    @cached_property
    def rho(self) -> np.ndarray:
        """Each sample's distance from the axis, `[y, x]`; 1 at the rim."""
        return np.hypot(self.y[:, None], self.x)

    def part(self, rows: range) -> "PupilGrid":
        """Return the grid of these rows alone."""
        if len(rows) == self.y.size:
            return self
        return replace(self, y=self.y[as_slice(rows)], aperture=self.aperture[as_slice(rows)])

    def resampled(self, samples: float) -> "PupilGrid":
        """Return the same aperture with so many samples across the diameter."""
        if samples == self.across:
            return self
        step = 2 / samples
        y, x = (
            np.arange(each[0] - (self.step - step) / 2, each[-1] + (self.step + step) / 2.001, step)
            for each in (self.y, self.x)
        )
        along_y, along_x = (
            _overlaps(old, self.step, new, step) for old, new in ((self.y, y), (self.x, x))
        )
        return PupilGrid(y, x, step, along_y @ self.aperture @ along_x.T, self.area)

    def carry(self, values: np.ndarray, target: "PupilGrid", *, smooth: bool = True) -> np.ndarray:
        """Resample a map `[y, x]` onto another grid, by its mean over each sample's open part.

        Toward a finer grid it is interpolated linearly or, unless `smooth`, keeps its steps.
        """
        if target is self:
            return values
        if target.step == self.step and np.array_equal(target.x, self.x):
            return values[np.searchsorted(self.y, target.y)]
        width = max(target.step, self.step) if smooth else target.step
        along_y = _overlaps(self.y, self.step, target.y, width)
        along_x = _overlaps(self.x, self.step, target.x, width)
        weights = along_y @ self.aperture @ along_x.T
        return along_y @ (values * self.aperture) @ along_x.T / np.maximum(weights, 1e-30)


def carry_remainder(remainder: np.ndarray, grid: PupilGrid, target: PupilGrid) -> np.ndarray:
    """Resample a remainder, whose imaginary part is a phase that may step by whole waves.

    A mean across such a step would be half a wave off, so the phase is that of the mean phasor.
    """
    carried = grid.carry(remainder, target)
    if target.step == grid.step:
        return carried
    phasors = grid.carry(np.exp(1j * remainder.imag), target)
    return carried + 1j * np.angle(phasors * np.exp(-1j * carried.imag))


def _axis(samples: int) -> np.ndarray:
    """Return the centres of so many equal samples between -1 and 1."""
    return (2 * np.arange(samples) + 1) / samples - 1


def _overlaps(old: np.ndarray, old_width: float, new: np.ndarray, new_width: float) -> np.ndarray:
    """Return the share of each new sample that each old one covers, `[new, old]`."""
    shared = (old_width + new_width) / 2 - abs(new[:, None] - old)
    return np.clip(shared, 0, min(old_width, new_width)) / new_width * (shared > 1e-9 * old_width)
