"""The misfit as a function of an object's phase, in coordinates in which a descent is quick.

Images show the slow changes of a phase only faintly, so a plain descent leaves them for last. Here
each frequency is scaled by how strongly the images and the priors hold it. For a weak object the
objective is then a round bowl, and the first step of a descent is the CTF's answer.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distpr.errors import InputError
from distpr.fitting.objective import WeightedMisfit
from distpr.holography.matter import kernels
from distpr.holography.matter.grid import ObjectGrid
from distpr.holography.matter.transfer import Ridge, responses
from distpr.holography.matter.warping import Warping
from distpr.holography.planes import Planes
from distpr.parallel.space import SlabSpace
from distpr.solvers.descent import product_by_differences
from distpr.solvers.interfaces import Constraints, Evaluation, Product
from distpr.solvers.milestones import stopping_point

TINY = 1e-16
"""Keeps the scale of a frequency finite where neither the images nor a prior hold it."""


class ClearBeam(NamedTuple):
    """Where no matter lies, as a mask, and the weight that keeps the phase level there."""

    mask: np.ndarray
    weight: float


class ThinObject:
    """The wave `exp((i + absorption) phase)` before some planes, and the priors on that phase.

    A vector holds half the phase's spectrum, over `scales`. Call `weigh` before all else. Every
    method is collective.

    Attributes:
        firmness: for each frequency of a vector, the curvature of the planes' mean misfit.
        shrinking: the curvature of the ridge, in the vectors' coordinates.
    """

    def __init__(self, planes: Planes, absorption: float) -> None:
        self.planes, self.absorption, self.grid = planes, float(absorption), ObjectGrid(planes)
        self.space, precision = self.grid.space, planes.space.precision
        shape = len(self.space.rows.mine), self.space.width
        self.firmness, self.scales, self.shrinking = np.zeros((3, *shape), precision.real)
        for place, y, x in self.grid.frequencies():
            self.firmness[place] = np.mean(responses(planes, absorption, y, x) ** 2, axis=0)
        self.clear: ClearBeam | None = None
        self._warping = Warping(planes)
        self._phase = self.grid.new_map()
        self._to_gradient = kernels.to_phase_gradient.load(planes.pipeline.comm, precision)

    def weigh(self, ridge: Ridge, clear: ClearBeam | None, *vectors: np.ndarray) -> None:
        """Set the priors. The `vectors` are converted in place, so that they keep their phase."""
        self.ridge, self.clear = ridge, clear
        for place, y, x in self.grid.frequencies():
            own = ridge(y, x)
            # A clear beam may lie at any level, so it does not hold the mean.
            level = (clear.weight if clear else 0) * ((y != 0) | (x != 0))
            curvature = self.firmness[place] + own + level + TINY
            curvature += self._warping(y, x)
            scales = np.sqrt(self.grid.shares / curvature)
            for each in vectors:
                each[place] *= self.scales[place] / scales
            self.scales[place], self.shrinking[place] = scales, own / curvature

    def phase(self, x: np.ndarray) -> np.ndarray:
        """Return a vector's phase in radians, as a new map of the grid."""
        return self.grid.real_map(x, self.scales)

    def vector(self, phase: np.ndarray) -> np.ndarray:
        """Return a new vector for a map of the phase."""
        return self.grid.analyse(phase, self.grid.shares / self.scales)

    @contextmanager
    def wave(self, x: np.ndarray) -> Iterator[np.ndarray]:
        """Lend the spectrum of a vector's wave, as the planes take it."""
        grid, keep = self.grid, self.grid.keeper(self._phase)

        def transmit(block: np.ndarray, start: int, stop: int) -> None:
            keep(block, start, stop)
            grid.set_block(block, *self._parts(start, stop), start)

        grid.send(x, self.scales)
        grid.pipeline.alter(transmit)
        spectrum = grid.receive(self.planes.space.new())
        yield spectrum
        self.planes.space.release(spectrum)

    def _parts(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the real and the imaginary part of some columns of the last wave."""
        phase = self._phase[start:stop]
        amplitude = np.exp(self.absorption * phase)
        return amplitude * np.cos(phase), amplitude * np.sin(phase)

    def level(self, phase: np.ndarray) -> float:
        """Return a map's mean over the clear beam."""
        assert self.clear is not None
        mask = self.clear.mask
        sums = np.einsum("xy,xy->x", phase, mask, dtype=float), mask.sum(axis=1)
        total, count = self.grid.columns.total(np.array(sums))
        return float(total / max(count, 1))

    def evaluate(
        self, misfit: WeightedMisfit, x: np.ndarray, gradient: np.ndarray, *, priors: bool = True
    ) -> Evaluation:
        """Do `Objective.evaluate` for the planes' `misfit`, with the priors or without."""
        grid, clear = self.grid, self.clear if priors else None
        by_wave = self.planes.space.new()
        with self.wave(x) as spectrum:
            value, error, curvature = misfit.evaluate(spectrum, by_wave)
        level, unevenness = self.level(self._phase) if clear else 0, np.zeros(len(self._phase))
        absorption = self.space.precision.real.type(self.absorption)

        def to_gradient(block: np.ndarray, start: int, stop: int) -> None:
            if clear is None:
                pull = np.zeros_like(self._phase[start:stop])
            else:
                pull = (self._phase[start:stop] - level) * clear.mask[start:stop]
                unevenness[start:stop] = clear.weight * np.einsum("xy,xy->x", pull, pull)
                pull *= clear.weight
            parts = self._parts(start, stop)
            self._to_gradient(block, *parts, pull, absorption, *grid.ramp(start, stop))

        grid.send(by_wave)
        grid.pipeline.alter(to_gradient)
        grid.receive(gradient, self.scales)
        self.planes.space.release(by_wave)
        if priors:
            shrunk = np.multiply(x, self.shrinking, out=self.space.new())
            value += (self.space.inner((x, shrunk))[0] + grid.columns.total(unevenness)) / 2
            self.space.combine(gradient, (1, gradient), (1, shrunk))
            self.space.release(shrunk)
        return Evaluation(float(value), error, curvature)

    @property
    def transforms(self) -> int:
        """How many have been made so far."""
        return sum(each.transforms for each in {self.planes.pipeline, self.grid.pipeline})


@dataclass(frozen=True)
class PhaseTask:
    """A thin object under the planes' `misfit`. Implements `Task`, and is its own objective."""

    thin: ThinObject
    misfit: WeightedMisfit
    least_gain: float = 0.0
    smooth: bool = True
    refinement: None = None
    discrepancy: None = None

    @property
    def space(self) -> SlabSpace:
        return self.thin.space

    @property
    def objective(self) -> "PhaseTask":
        return self

    @property
    def constraints(self) -> Constraints:
        raise InputError(
            "With object.delta_beta the unknown is the phase, onto which no method projects. Use "
            "auto, paganin, ctf, or a descent such as lbfgs."
        )

    def evaluate(self, x: np.ndarray, gradient: np.ndarray) -> Evaluation:
        return self.thin.evaluate(self.misfit, x, gradient)

    def hessian(self, x: np.ndarray) -> AbstractContextManager[Product]:
        return product_by_differences(self.space, self.evaluate, x)

    def error(self, x: np.ndarray) -> float:
        with self.thin.wave(x) as spectrum:
            return self.thin.planes.error(spectrum)

    def cost(self) -> tuple[int, int]:
        return self.thin.planes.residuals.evaluations, self.thin.transforms


class StoppableTask(PhaseTask):
    """A task on the way to a first guess, which a signal or the wall time may cut short."""

    def evaluate(self, x: np.ndarray, gradient: np.ndarray) -> Evaluation:
        stopping_point()
        return super().evaluate(x, gradient)
