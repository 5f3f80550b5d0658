"""Priors on a thin object, as a set for the splitting methods and as a term for the descents."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from distpr.fitting.objective import WeightedMisfit
from distpr.fitting.prior_kernels import prior_residual, store_recentred
from distpr.parallel.slabs import take_rows
from distpr.parallel.space import SlabSpace
from distpr.solvers.descent import formed
from distpr.solvers.interfaces import Evaluation, Product
from distpr.transform.pipeline import Pipeline

Material = Literal["any", "no-gain", "pure-phase", "pure-absorption"]

STIFFNESS = 8.0
"""A descent sees each prior with its corners rounded, to this many times the misfit's curvature.
More would hold the constraints more closely, and take more iterations."""


@dataclass(frozen=True)
class Prior:
    """What is believed of the wave just behind an object. Amplitudes are in the solver's units.

    Attributes:
        level: the amplitude of the beam where nothing stands in it. Its phase is zero.
        sparsity: the weight of `sum |wave - level|`, beside half the mean misfit of the planes.
        variation: that of `sum |gradient of the wave|`.
        knee: the size above which those two penalties level off, so that they shrink no more.
        material: `|wave| <= level`; `|wave| = level`; or a real wave from 0 to `level`.
    """

    level: float = 1.0
    sparsity: float = 0.0
    variation: float = 0.0
    knee: float = math.inf
    material: Material = "any"

    def scaled(self, factor: float) -> "Prior":
        """Return this prior with the weights of both penalties multiplied by a factor."""
        return replace(self, sparsity=factor * self.sparsity, variation=factor * self.variation)

    @property
    def bounds(self) -> list[float]:
        """The least and the most modulus, the least real part, and 1 if the wave is complex."""
        least = self.level if self.material == "pure-phase" else 0.0
        most = math.inf if self.material == "any" else self.level
        is_real = self.material == "pure-absorption"
        return [least, most, 0.0 if is_real else -math.inf, not is_real]


class ObjectPlane:
    """The plane in which priors act, which a pipeline reaches from the unknown through a phasor.

    `support` is 1 where the object may lie and 0 elsewhere, in the pipeline's columns.
    """

    def __init__(self, pipeline: Pipeline, phasor: np.ndarray, support: np.ndarray | None) -> None:
        self.pipeline, self.phasor, self.lines = pipeline, phasor, pipeline.columns
        comm, precision, count = pipeline.comm, pipeline.precision, len(self.lines.mine)
        self._is_confined = support is not None
        self._support = np.ascontiguousarray(
            np.ones((1, pipeline.depth)) if support is None else support, precision.real
        )
        self._across = pipeline.x.recentring()[self.lines.mine].astype(precision.complex)
        self._along = pipeline.y.recentring().astype(precision.complex)
        self._with_neighbours = np.zeros((count + 2, pipeline.depth), precision.complex)
        self._own, self._sums = self._with_neighbours[1:-1], np.zeros(count)
        self._store = store_recentred.load(comm, precision)
        self._residual = prior_residual.load(comm, precision)

    def wave(self, x: np.ndarray) -> np.ndarray:
        """This rank's columns `[x, y]` of the wave, in a buffer that the next call overwrites."""

        def keep(block: np.ndarray, start: int, stop: int) -> None:
            self._store(self._own[start:stop], block, self._across[start:stop], self._along)

        self.pipeline.send(x, self.phasor)
        self.pipeline.look(keep)
        return self._own

    def analyse(self, wave: np.ndarray, out: np.ndarray) -> np.ndarray:
        """The adjoint of `wave`: fill `out` from this rank's columns, and return it."""
        np.multiply(wave, self._along.conj(), out=self._own)
        self._own *= self._across.conj()[:, None]
        out.fill(0)
        self.pipeline.add_adjoint(self._own, out, self.phasor)
        return out

    def add_residual(
        self, prior: Prior, x: np.ndarray, out: np.ndarray, factor: float, *, chained: bool
    ) -> float:
        """Add `factor` times what the prior takes from `x` to `out`. Returns the penalty."""
        self.wave(x)
        if prior.variation:
            self._fetch_neighbours()
        real = self.pipeline.precision.real
        is_bounded = self._is_confined or prior.material != "any"
        self._residual(
            self._with_neighbours,
            self._support,
            self._across * real.type(factor),
            self._along,
            np.array([prior.level, prior.sparsity, prior.variation, prior.knee, chained], real),
            np.array(prior.bounds if is_bounded else [], real),
            self._sums,
        )
        self.pipeline.add_adjoint(self._own, out, self.phasor)
        return float(self.lines.total(self._sums))

    def _fetch_neighbours(self) -> None:
        """Fetch the line on either side of this rank's own, for the differences across.

        At the grid's ends a line is its own neighbour, so that no difference counts there.
        """
        last = self.lines.length - 1
        for place, wanted in (
            (0, [max(span.start - 1, 0) for span in self.lines.spans]),
            (-1, [min(span.stop, last) for span in self.lines.spans]),
        ):
            spans = [range(line, line + 1) for line in wanted]
            self._with_neighbours[place] = take_rows(self._own, self.lines, spans)[0]


@dataclass
class PriorSet:
    """A prior as a proximity operator, for the splitting methods.

    It implements `solvers.interfaces.ConstraintSet` and `solvers.fista.Penalty`. `norm` is the
    squared norm of an average plane's amplitudes.
    """

    plane: ObjectPlane
    prior: Prior
    weight: float
    norm: float
    penalty: float = 0.0

    def add_move(self, x: np.ndarray, out: np.ndarray, factor: float) -> None:
        self.penalty = self.plane.add_residual(self.prior, x, out, -factor, chained=True)

    def penalised(self, error: float) -> float:
        return error**2 * self.norm / 2 + self.penalty


@dataclass(frozen=True)
class PenalisedMisfit:
    """Implements `solvers.interfaces.Objective`: a misfit plus a smoothed prior."""

    misfit: WeightedMisfit
    plane: ObjectPlane
    prior: Prior

    @property
    def _space(self) -> SlabSpace:
        return self.misfit.space

    def _add_gradient(self, x: np.ndarray, out: np.ndarray, factor: float) -> float:
        """Add `factor` times the smoothed prior's gradient to `out`, and return its value."""
        gentle = self.prior.scaled(1 / STIFFNESS)
        return STIFFNESS * self.plane.add_residual(
            gentle, x, out, factor * STIFFNESS, chained=False
        )

    def evaluate(self, x: np.ndarray, gradient: np.ndarray) -> Evaluation:
        value, error, curvature = self.misfit.evaluate(x, gradient)
        return Evaluation(value + self._add_gradient(x, gradient, 1), error, curvature + STIFFNESS)

    @contextmanager
    def hessian(self, x: np.ndarray) -> Iterator[Product]:
        """Yield the product with the Hessian, whose prior's part is a difference of gradients."""
        space = self._space
        with self.misfit.hessian(x) as of_misfit, formed(space) as gradient:
            self._add_gradient(x, gradient, 1)

            def product(direction: np.ndarray, out: np.ndarray) -> None:
                of_misfit(direction, out)
                squares = space.inner((x, x), (direction, direction))
                if squares[1] > 0:
                    step = math.sqrt(space.rounding * squares[0] / squares[1])
                    with formed(space, (1, x), (step, direction)) as nearby:
                        self._add_gradient(nearby, out, 1 / step)
                    space.combine(out, (1, out), (-1 / step, gradient))

            yield product
