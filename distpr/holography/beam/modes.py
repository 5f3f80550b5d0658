"""Hermite-Gauss modes, to which a beam's wave is confined.

A free wave would fit the noise of the dark ground with faint light at every place and angle, and
second moments weigh that light most.
"""

from dataclasses import dataclass, replace

import numpy as np

from distpr.fitting.fit import FitTask
from distpr.fitting.objective import WeightedMisfit
from distpr.holography.beam.caustic import Caustic, spread_in
from distpr.holography.beam.course import Course
from distpr.holography.spectrum import Spectrum
from distpr.parallel.slabs import Slabs, as_slice
from distpr.solvers.interfaces import Evaluation

MOST_MODES = 40
"""The most modes along an axis that are fitted."""


def hermite_functions(t: np.ndarray, count: int) -> np.ndarray:
    """Return the first orthonormal Hermite functions, `[*t.shape, count]`."""
    values = [np.zeros_like(t), np.pi**-0.25 * np.exp(-(t**2) / 2)]
    for n in range(1, count):
        values.append(np.sqrt(2 / n) * t * values[-1] - np.sqrt((n - 1) / n) * values[-2])
    return np.stack(values[1:], axis=-1)


@dataclass(frozen=True)
class Modes:
    """The spectra at distance 0 of the modes along y and x, as orthonormal `[frequency, mode]`."""

    y: np.ndarray
    x: np.ndarray
    rows: Slabs

    @classmethod
    def of(
        cls, spectrum: Spectrum, rows: Slabs, caustics: list[Caustic], course: Course, count: int
    ) -> "Modes":
        """Return `count` modes along each axis, which follow the course with these caustics."""
        spread, bases = spread_in(spectrum.medium), []
        frequencies = spectrum.frequencies(range(rows.length))
        for axis, caustic in enumerate(caustics):
            frequency = frequencies[axis].ravel()
            own = frequency - course.frequencies(spread)[axis]
            offset = course.origin[axis] - spectrum.shape[axis] // 2
            phase = np.pi**2 * spread * caustic.distance * own**2 - 2 * np.pi * frequency * offset
            shapes = hermite_functions(np.pi * np.sqrt(2 * spread * caustic.rayleigh) * own, count)
            bases.append(np.linalg.qr(shapes)[0] * np.exp(1j * phase)[:, None])
        return cls(bases[0], bases[1], rows)

    @property
    def shape(self) -> tuple[int, int]:
        """How many modes there are along y and x. A small grid holds fewer than were asked for."""
        return self.y.shape[1], self.x.shape[1]

    def combine(self, coefficients: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Fill `out` with this rank's rows of the sum of the modes `[y, x]`, and return it."""
        return np.matmul(self.y[as_slice(self.rows.mine)] @ coefficients, self.x.T, out=out)

    def random(self, generator: np.random.Generator) -> np.ndarray:
        """Return random complex coefficients `[y, x]` of unit norm."""
        values = generator.normal(size=(*self.shape, 2)) @ np.array([1, 1j])
        return values / np.linalg.norm(values)

    def project(self, vector: np.ndarray) -> None:
        """Keep only a spectrum's part that lies within the modes, in place. Collective."""
        part = self.y[as_slice(self.rows.mine)].conj().T @ (vector @ self.x.conj())
        self.combine(self.rows.comm.sum(part.view(float)).view(complex), vector)

    def confine(self, task: FitTask) -> FitTask:
        """Return the task on which a descent moves only within the modes."""
        return replace(task, objective=_Confined(task.objective, self))  # type: ignore[arg-type]


@dataclass(frozen=True)
class _Confined:
    """An objective whose gradient lies within some modes."""

    objective: WeightedMisfit
    modes: Modes

    def evaluate(self, x: np.ndarray, gradient: np.ndarray) -> Evaluation:
        evaluation = self.objective.evaluate(x, gradient)
        self.modes.project(gradient)
        return evaluation
