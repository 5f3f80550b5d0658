"""The terms of an objective: a sweep in the plane of an image, or in that of the unknown."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from distpr.misfits.measured import Measured
from distpr.parallel.compiled import kernel
from distpr.parallel.slabs import Slabs, totals
from distpr.parallel.space import SlabSpace
from distpr.problems.noise import Noise
from distpr.transform.pipeline import Pipeline, Visitor


@dataclass(frozen=True)
class Sweep:
    """A compiled loop from `misfits.sweeps`, with its parameters."""

    loop: Callable[..., None]
    epsilon: float
    strength: float = 1.0

    def against(self, data: Measured, sums: np.ndarray, scale: float = 1.0) -> Visitor:
        real, loop = data.amplitudes.dtype.type, self.loop
        parameters = real(scale), real(self.epsilon), real(self.strength)
        arguments = (data.amplitudes, data.weights, data.offsets, *parameters, sums)
        return lambda block, start, stop: loop(block, start, stop, *arguments)


class Term(Protocol):
    """`apply` fills `sums` with each line's misfit and squared residual; `add_back` follows it."""

    weight: float
    lines: Slabs
    sums: np.ndarray

    def apply(self, sweep: Sweep, x: np.ndarray) -> None: ...

    def add_back(self, out: np.ndarray, factor: float) -> None:
        """Add `factor` times what the sweep left, brought back to the plane of the unknown."""


def term_totals(terms: Sequence[Term]) -> np.ndarray:
    """The misfits and the squared residuals of the terms, as two rows, in one reduction."""
    return np.transpose(totals(*((term.lines, term.sums) for term in terms)))


class ImageTerm:
    """One image, which the pipeline reaches through a phasor."""

    def __init__(
        self, pipeline: Pipeline, phasor: np.ndarray, data: Measured, weight: float
    ) -> None:
        self.pipeline, self.phasor, self.data, self.weight = pipeline, phasor, data, weight
        self.lines = pipeline.columns
        self.sums = np.zeros((2, len(self.lines.mine)))

    def apply(self, sweep: Sweep, x: np.ndarray) -> None:
        self.pipeline.send(x, self.phasor)
        self.pipeline.alter(sweep.against(self.data, self.sums))

    def add_back(self, out: np.ndarray, factor: float) -> None:
        self.pipeline.add_back(out, self.phasor, factor)

    def look(self, x: np.ndarray, visit: Visitor) -> None:
        self.pipeline.send(x, self.phasor)
        self.pipeline.look(visit)

    def scrutinise(self, x: np.ndarray, noise: Noise) -> np.ndarray:
        """For each line: the squared residual that noise alone would leave. Then, over the pixels
        that the model lights well above the noise: the same, the true one, and the data's norm."""
        sums = np.zeros((4, len(self.lines.mine)))

        def visit(block: np.ndarray, start: int, stop: int) -> None:
            model = abs(block[: stop - start, : self.pipeline.y.outputs])
            data, measured = (
                np.maximum(self.data.amplitudes[start:stop], 0),
                self.data.is_measured(start, stop),
            )
            expected, lit = noise.expected_residual(model), measured & (model**2 > noise.bright)
            terms = expected * measured, expected * lit, (model - data) ** 2 * lit, data**2 * lit
            sums[:, start:stop] = [term.sum(axis=1) for term in terms]

        self.look(x, visit)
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
        self._norm = self.lines.total(np.square(data.amplitudes, dtype=float).sum(axis=1))
        self._overlaps = modulus_overlaps.load(self.lines.comm, space.precision)

    def scale(self, x: np.ndarray, epsilon: float) -> float:
        if not self.fit_scale:
            return 1.0
        self._overlaps(x, self.data.amplitudes, epsilon, self.sums[0])
        return float(self.lines.total(self.sums[0]) / self._norm)

    def apply(self, sweep: Sweep, x: np.ndarray) -> None:
        visit = sweep.against(self.data, self.sums, self.scale(x, sweep.epsilon))
        self._swept = self.space.combine(self.space.new(), (1, x))
        visit(self._swept, 0, len(x))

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
