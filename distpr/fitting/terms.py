"""The terms of an objective: a misfit in the plane of an image, or in that of the unknown.

A sweep is one pass of a misfit's pointwise kernel over a field, which it replaces by a residual.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from distpr.detector.noise import Noise
from distpr.misfits.measured import Measured
from distpr.parallel.compiled import kernel
from distpr.parallel.slabs import Slabs, totals
from distpr.parallel.space import SlabSpace
from distpr.transform.bins import Bins
from distpr.transform.stages import Stages, Visitor


@dataclass(frozen=True)
class Sweep:
    """A compiled loop from `misfits.sweeps`, with its parameters."""

    loop: Callable[..., None]
    epsilon: float
    strength: float = 1.0

    def against(self, data: Measured, sums: np.ndarray, scale: float = 1.0) -> Visitor:
        """Return a visitor that sweeps blocks against the data, times `scale`.

        `sums` receives each line's sums. A Hessian's sweep takes its point there instead.
        """
        real, loop = data.amplitudes.dtype.type, self.loop
        parameters = real(scale), real(self.epsilon), real(self.strength)
        arguments = (data.amplitudes, data.weights, data.offsets, *parameters, sums)
        return lambda block, start, stop: loop(block, start, stop, *arguments)


class Sweeps(NamedTuple):
    """A misfit's gradient, and how to load its Hessian, which few methods need."""

    gradient: Sweep
    hessian: Callable[[], Sweep]


class TermHessian(NamedTuple):
    """A term's Hessian at a point. It adds `factor` times the product to `out`."""

    add_product: Callable[[np.ndarray, np.ndarray, float], None]
    """Called as `add_product(direction, out, factor)`."""
    rank_one: np.ndarray | None = None
    """A new vector `v`, if `v v^T` is to be taken off that Hessian."""


class Term(Protocol):
    """One measured modulus, and the way from the unknown to its plane and back.

    Attributes:
        lines: how the data's lines are split over the ranks.
        sums: `[2, line]`, the misfit and the squared residual that the last sweep found.
    """

    data: Measured
    weight: float
    lines: Slabs
    sums: np.ndarray

    def apply(self, sweep: Sweep, x: np.ndarray) -> None:
        """Sweep the field that `x` gives in this plane, and fill `sums`. `add_back` follows it."""

    def add_back(self, out: np.ndarray, factor: float) -> None:
        """Add `factor` times what the sweep left, brought back to the plane of the unknown."""

    def add_swept(self, sweep: Sweep, x: np.ndarray, out: np.ndarray, factor: float) -> None:
        """Do `apply` and `add_back` at once. `out` may be `x`."""

    def hessian_at(self, sweeps: Sweeps, x: np.ndarray) -> TermHessian:
        """Return the term's Hessian at `x`."""


def term_totals(terms: Sequence[Term]) -> np.ndarray:
    """The misfits and the squared residuals of the terms, as two rows, in one reduction."""
    return np.transpose(totals(*((term.lines, term.sums) for term in terms)))


class ImageTerm:
    """One image, which the pipeline reaches through a phasor."""

    def __init__(
        self, pipeline: Stages, phasor: np.ndarray | None, data: Measured, weight: float
    ) -> None:
        self.pipeline, self.phasor, self.data, self.weight = pipeline, phasor, data, weight
        self.lines, self.bins = pipeline.pixels, Bins(pipeline)
        self.sums = np.zeros((2, len(self.lines.mine)))

    def apply(self, sweep: Sweep, x: np.ndarray) -> None:
        self.pipeline.send(x, self.phasor)
        self.pipeline.alter(self.bins.around(sweep.against(self.data, self.sums)))

    def add_back(self, out: np.ndarray, factor: float) -> None:
        self.pipeline.add_back(out, self.phasor, factor)

    def add_swept(self, sweep: Sweep, x: np.ndarray, out: np.ndarray, factor: float) -> None:
        self.apply(sweep, x)
        self.add_back(out, factor)

    def look(self, x: np.ndarray, visit: Visitor) -> None:
        """Show the visitor the model's field in this plane, a block of columns at a time."""
        self.pipeline.send(x, self.phasor)
        self.pipeline.look(self.bins.around(visit))

    def hessian_at(self, sweeps: Sweeps, x: np.ndarray) -> TermHessian:
        points = self.pipeline.transformed(x, self.phasor)
        if self.bins.size == 1:
            visit = sweeps.hessian().against(self.data, points)
        else:
            norms = self.bins.norms(points, len(points))
            visit = self.bins.around_hessian(
                sweeps.hessian().against(self.data, norms), points, norms
            )

        def add_product(direction: np.ndarray, out: np.ndarray, factor: float) -> None:
            self.pipeline.send(direction, self.phasor)
            self.pipeline.alter(visit)
            self.add_back(out, factor)

        return TermHessian(add_product)

    def look_at_moduli(self, x: np.ndarray, visit: Visitor) -> None:
        """Show the visitor the model's amplitudes, in blocks of just the data's shape."""
        width = self.bins.width

        def visit_field(block: np.ndarray, start: int, stop: int) -> None:
            visit(abs(block[: stop - start, :width]), start, stop)

        self.look(x, visit_field)

    def residual_sums(self, x: np.ndarray, noise: Noise) -> np.ndarray:
        """Return the sums `[4, line]` of `Noise.residual_sums` for the model at `x`."""
        sums = np.zeros((4, len(self.lines.mine)))

        def visit(model: np.ndarray, start: int, stop: int) -> None:
            data, measured = self.data.amplitudes[start:stop], self.data.is_measured(start, stop)
            sums[:, start:stop] = noise.residual_sums(model, data, measured)

        self.look_at_moduli(x, visit)
        return sums


class ModulusTerm:
    """A known modulus of the unknown itself, such as the pupil's amplitude.

    With `fit_scale` the modulus is known only up to a factor. The best factor is found at each
    point, which leaves the gradient as it is and makes the projection one onto a cone.
    """

    def __init__(self, space: SlabSpace, data: Measured, weight: float, *, fit_scale: bool) -> None:
        self.space, self.data, self.weight, self.fit_scale = space, data, weight, fit_scale
        self.lines = space.rows
        self.sums = np.zeros((2, len(self.lines.mine)))
        self._norm = self.lines.total(np.einsum("ij,ij->i", *[data.amplitudes] * 2, dtype=float))
        self._overlaps = modulus_overlaps.load(self.lines.comm, space.precision)

    def scale(self, x: np.ndarray, epsilon: float) -> float:
        """Return the factor on the known modulus that fits `x` best, or 1 if it is not fitted."""
        if not self.fit_scale:
            return 1.0
        self._overlaps(x, self.data.amplitudes, epsilon, self.sums[0])
        return float(self.lines.total(self.sums[0]) / self._norm)

    def apply(self, sweep: Sweep, x: np.ndarray) -> None:
        self._sweep(sweep.against(self.data, self.sums, self.scale(x, sweep.epsilon)), x)

    def add_swept(self, sweep: Sweep, x: np.ndarray, out: np.ndarray, factor: float) -> None:
        visit = sweep.against(self.data, self.sums, self.scale(x, sweep.epsilon))
        self.space.add_visited(out, factor, x, visit)

    def by_rows(self, sweep: Sweep, x: np.ndarray, factor: float) -> Visitor:
        """Return a visitor that does `add_swept(sweep, x, x, factor)` on its rows alone.

        Its block serves as scratch space. A fitted scale would need all rows at once.
        """
        assert not self.fit_scale
        return self.space.visited_adder(x, factor, x, sweep.against(self.data, self.sums))

    def _sweep(self, visit: Visitor, x: np.ndarray) -> None:
        self._swept = self.space.combine(self.space.new(), (1, x))
        visit(self._swept, 0, len(x))

    def hessian_at(self, sweeps: Sweeps, x: np.ndarray) -> TermHessian:
        visit = sweeps.hessian().against(self.data, x, self.scale(x, sweeps.gradient.epsilon))

        def add_product(direction: np.ndarray, out: np.ndarray, factor: float) -> None:
            self._sweep(visit, direction)
            self.add_back(out, factor)

        if not self.fit_scale:
            return TermHessian(add_product)
        # The best factor follows a step, and the gradient is linear in that factor.
        rank_one = self.space.combine(self.space.new())
        for scale, sign in ((1.0, 1), (0.0, -1)):
            self._sweep(sweeps.gradient.against(self.data, self.sums, scale), x)
            self.add_back(rank_one, sign / np.sqrt(self._norm))
        return TermHessian(add_product, rank_one)

    def add_back(self, out: np.ndarray, factor: float) -> None:
        self.space.combine(out, (1, out), (factor, self._swept))
        self.space.release(self._swept)
        del self._swept


@kernel("{complex}[:, ::1], {real}[:, ::1], float64, float64[::1]")
def modulus_overlaps(
    x: np.ndarray, amplitudes: np.ndarray, epsilon: float, out: np.ndarray
) -> None:
    """Each row's product of the amplitudes with the smoothed modulus of `misfits.amplitude`."""
    for row in range(len(x)):
        values, known = x[row], amplitudes[row]
        total = 0.0
        for i in range(known.size):
            p = values[i].real * values[i].real + values[i].imag * values[i].imag
            total += known[i] * p / np.sqrt(p + epsilon * epsilon)
        out[row] = total
