"""A chain's misfit as the methods see it: a function of one vector."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from distpr.errors import InputError
from distpr.parallel.slabs import as_slice
from distpr.parallel.space import TailedSpace
from distpr.solvers.descent import formed
from distpr.solvers.interfaces import Constraints, Discrepancy, Evaluation, Product
from distpr.wavefront.chain.chain import Chain, Estimate

Filter = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Coordinates:
    """How a vector stands for an estimate. A unit step should change the misfit by about 1.

    The vector's tail holds the unknowns' distances from the origin, times `scales`. Its body, if
    there are `pixel_scales`, does the same for the remainder.

    Attributes:
        pixel_scales: `[y, x, 2]`, the change of amplitude and of phase for a unit step.
        smoothing: a symmetric filter on the body, which makes rough steps shorter.
    """

    space: TailedSpace
    origin: Estimate
    scales: np.ndarray
    pixel_scales: np.ndarray | None = None
    smoothing: Filter | None = None

    def values(self, x: np.ndarray) -> np.ndarray:
        """Return the unknowns' values for a vector, which may lie beyond their bounds."""
        return self.origin.values + self.space.tail(x) / self.scales

    def estimate(self, x: np.ndarray) -> Estimate:
        """Return the values and the whole remainder that a vector stands for."""
        if self.pixel_scales is None:
            return Estimate(self.values(x), self.origin.remainder)
        body = np.concatenate(self.space.rows.comm.gather_all(self.space.body(x)))
        change = _times(self.smoothing(body) if self.smoothing else body, self.pixel_scales)
        before = self.origin.remainder
        return Estimate(self.values(x), change if before is None else before + change)

    def vector(self, estimate: Estimate) -> np.ndarray:
        """Return a new vector for an estimate.

        It needs an origin without a remainder, and no smoothing.
        """
        x = self.space.combine(self.space.new())
        self.space.set_tail(x, (estimate.values - self.origin.values) * self.scales)
        if self.pixel_scales is not None and estimate.remainder is not None:
            inverse = np.divide(
                1, self.pixel_scales, out=0 * self.pixel_scales, where=self.pixel_scales > 0
            )
            self._set_body(x, _times(estimate.remainder, inverse))
        return x

    def store_gradient(self, gradient: Estimate, out: np.ndarray) -> None:
        """Write a gradient by the estimate into `out`, as one by the vector."""
        self.space.set_tail(out, gradient.values / self.scales)
        if self.pixel_scales is None or gradient.remainder is None:
            self.space.body(out)[:] = 0
            return
        body = _times(gradient.remainder, self.pixel_scales)
        self._set_body(out, self.smoothing(body) if self.smoothing else body)

    def _set_body(self, x: np.ndarray, whole: np.ndarray) -> None:
        body, first = self.space.body(x), self.space.rows.mine.start
        body[:] = whole[as_slice(range(first, first + len(body)))]


def _times(values: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """Scale a map's real and imaginary parts apart, by `scales` `[y, x, 2]`."""
    return values.real * scales[..., 0] + 1j * (values.imag * scales[..., 1])


@dataclass
class ChainTask:
    """A chain's misfit plus the priors. Implements `Task`, `Objective` and `Parametric`.

    Attributes:
        draft: gives the normal matrix.
        free: a mask of the unknowns that may change.
        frees_pixels: whether the remainder may.
        least_share: of the misfit; a step that gains less is not worth its cost.
        known_matrix: the normal matrix of the free unknowns at the start, if it is at hand.
    """

    chain: Chain
    draft: Chain
    coordinates: Coordinates
    free: np.ndarray
    frees_pixels: bool = False
    least_share: float = 1e-8
    known_matrix: np.ndarray | None = None
    discrepancy: Discrepancy | None = None
    least_gain: float = 0.0
    smooth = True
    refinement = None

    @property
    def space(self) -> TailedSpace:
        return self.coordinates.space

    @property
    def objective(self) -> "ChainTask":
        return self

    @property
    def constraints(self) -> Constraints:
        raise InputError(
            "A projection method needs coherent light and a pixel-wise pupil, and this problem "
            "has a band, a blur, a fill, a basis or solver.fit. Use auto, gauss-newton or lbfgs."
        )

    def cost(self) -> tuple[int, int]:
        chains = {self.chain, self.draft}
        return self.chain.evaluations, sum(chain.transforms for chain in chains)

    def estimate(self, x: np.ndarray) -> Estimate:
        """Return a vector's estimate, clipped to the bounds."""
        values, remainder = self.coordinates.estimate(x)
        parameters = self.chain.instrument.parameters
        return Estimate(np.clip(values, parameters.lower, parameters.upper), remainder)

    def evaluate(self, x: np.ndarray, gradient: np.ndarray) -> Evaluation:
        """Return the objective at `x`, and overwrite `gradient`.

        Methods that know no bounds meet a wall there, of the same stiffness as the misfit.
        """
        parameters, scales = self.chain.instrument.parameters, self.coordinates.scales
        estimate = self.estimate(x)
        value, error, slopes = self.chain.misfit(estimate, self.free, by_pixels=self.frees_pixels)
        beyond = (self.coordinates.values(x) - estimate.values) * scales
        offsets = (estimate.values - parameters.default) / parameters.prior
        by_values = slopes.values + offsets / parameters.prior
        by_values = np.where(abs(beyond) > 1e-9, beyond * scales, by_values) * self.free
        self.coordinates.store_gradient(Estimate(by_values, slopes.remainder), gradient)
        return Evaluation(value + float(offsets @ offsets + beyond @ beyond) / 2, error, 1.0)

    def error(self, x: np.ndarray) -> float:
        with formed(self.space) as gradient:
            return self.evaluate(x, gradient).error

    @contextmanager
    def hessian(self, x: np.ndarray) -> Iterator[Product]:
        """Yield the product with the Hessian at `x`, by central differences of the gradient."""
        space = self.space
        size = max(1.0, np.sqrt(space.inner((x, x))[0]))

        def product(direction: np.ndarray, out: np.ndarray) -> None:
            step = (
                size * space.rounding ** (1 / 3) / np.sqrt(space.inner((direction, direction))[0])
            )
            with formed(space, (1, x), (step, direction)) as point, formed(space) as behind:
                self.evaluate(point, out)
                self.evaluate(space.combine(point, (1, x), (-step, direction)), behind)
                space.combine(out, (0.5 / step, out), (-0.5 / step, behind))

        yield product

    def normal_matrix(self, x: np.ndarray) -> np.ndarray:
        matrix, self.known_matrix = self.known_matrix, None
        if matrix is None:
            matrix = self.draft.linearise(self.estimate(x), self.free).matrix()
        priors = self.chain.instrument.parameters.prior[self.free]
        scales = self.coordinates.scales[self.free]
        return (matrix + np.diag(priors**-2.0)) / np.outer(scales, scales)

    def parameters(self, vector: np.ndarray) -> np.ndarray:
        return self.space.tail(vector)[self.free]

    def vector(self, parameters: np.ndarray) -> np.ndarray:
        vector, tail = self.space.combine(self.space.new()), np.zeros(self.free.size)
        tail[self.free] = parameters
        self.space.set_tail(vector, tail)
        return vector

    def room(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        parameters, values = self.chain.instrument.parameters, self.coordinates.values(x)
        lowest, highest = (
            ((bound - values) * self.coordinates.scales)[self.free]
            for bound in (parameters.lower, parameters.upper)
        )
        # An unknown within rounding of a bound counts as lying on it.
        lowest = np.where(lowest > -1e-9, np.maximum(lowest, 0), lowest)
        highest = np.where(highest < 1e-9, np.minimum(highest, 0), highest)
        return lowest, highest

    def negligible(self, value: float) -> float:
        return max(self.least_share, self.space.rounding) * value
