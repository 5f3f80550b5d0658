"""Aligning and comparing objects: a pattern shows neither their place, global phase nor twin."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from distpr.misfits.measured import Measured
from distpr.parallel.space import SlabSpace
from distpr.transform.grid import GridTransform, Index

REFINEMENTS = 6
"""Newton steps from a whole-pixel shift to a subpixel one. Each costs a pass over the spectrum."""
CUTOFF = 1 / np.e
"""Where the transfer function falls below this, the phases are no longer reliable."""


def _phase_ramp(cycles: Index, amounts: np.ndarray) -> np.ndarray:
    """Return `exp(2 pi i sum(cycles * amounts))`, where the sum is over the axes."""
    pairs = zip(cycles, amounts, strict=True)
    return reduce(np.multiply, (np.exp(2j * np.pi * each * amount) for each, amount in pairs))


@dataclass(frozen=True)
class Aligner:
    """Aligns distributed objects. It implements `schema.problem.Ambiguities`."""

    space: SlabSpace
    transform: GridTransform
    data: Measured

    def _blocks(self) -> Iterator[tuple[slice, Index]]:
        """Yield each block of this rank's columns, with its frequencies in cycles a pixel."""
        for _, place in self.transform.columns.pieces(self.transform.depth):
            yield place, self.transform.frequencies(place.start, place.stop)

    def _shift_factor(self, frequencies: Index, shift: np.ndarray) -> np.ndarray:
        """Return the factor on a spectrum that moves its object by `-shift` pixels.

        The highest frequency is its own mirror, so for a real object its factor is real.
        """
        if not self.transform.real:
            return _phase_ramp(frequencies, shift)
        waves = [(f, np.exp(2j * np.pi * f * s)) for f, s in zip(frequencies, shift, strict=True)]
        return reduce(np.multiply, (np.where(f == -0.5, wave.real, wave) for f, wave in waves))

    def align(self, x: np.ndarray, reference: np.ndarray) -> None:
        transform = self.transform
        target, spectrum = (transform.transformed(each, None) for each in (reference, x))
        if not transform.real:
            # A slightly different centre of the pattern gives the object a phase ramp.
            ramp = np.angle(self._centroid(target) / self._centroid(spectrum)) / (2 * np.pi)
            for rows, place in transform.rows.pieces(x.shape[1]):
                x[place] *= _phase_ramp(transform.places(rows), ramp)
            transform.transformed(x, None, spectrum)
        crosses = (each * target.conj() for each in (spectrum, spectrum.conj()))
        direct, twin = (self._refined(cross, self._peak(cross, x)) for cross in crosses)
        is_twin = twin[0] > direct[0]
        _, shift, global_phase = twin if is_twin else direct
        if is_twin:
            np.conjugate(spectrum, out=spectrum)
        for place, frequencies in self._blocks():
            spectrum[place] *= self._shift_factor(frequencies, shift) / global_phase
        transform.add_adjoint(spectrum, self.space.combine(x), None)

    def _centroid(self, spectrum: np.ndarray) -> np.ndarray:
        """Return the spectrum's centroid along each axis, as the angle of a complex number.

        A phase ramp on the object moves that angle by just its slope.
        """
        sums = np.zeros((len(self.transform.shape), 2, len(spectrum)))
        for place, frequencies in self._blocks():
            power = abs(spectrum[place]) ** 2
            for axis, f in enumerate(frequencies):
                sums[axis, :, place] = [(power * g(2 * np.pi * f)).sum(1) for g in (np.cos, np.sin)]
        return self.transform.pixels.total(sums) @ [1, 1j] + 1e-300

    def _peak(self, cross: np.ndarray, work: np.ndarray) -> np.ndarray:
        """Return the indices of the cross-correlation's highest pixel. `work` is overwritten."""
        transform = self.transform
        transform.add_adjoint(cross, self.space.combine(work), None)
        heights = abs(transform.values(work))
        first = transform.rows.mine.start * transform.shape[-1]
        # The flat index is negated, so that the first of equal peaks wins on any number of ranks.
        own = (heights.max(), -first - heights.argmax()) if heights.size else (-1, 0)
        _, place = max(transform.comm.gather_all(own))
        return np.array(np.unravel_index(-place, transform.shape), float)

    def _refined(self, cross: np.ndarray, shift: np.ndarray) -> tuple[float, np.ndarray, complex]:
        """Refine a shift by fitting a plane to the phase of the cross spectrum.

        Returns the overlap, the shift in pixels, and the global phase as a unit complex number.
        """
        size, global_phase = 1 + len(shift), 1 + 0j
        for step in range(REFINEMENTS + 1):
            sums = np.zeros((size, size + 2, len(cross)))
            for place, frequencies in self._blocks():
                rest = cross[place] * self._shift_factor(frequencies, shift) / global_phase
                rates, weight = [1, *(2 * np.pi * f * (f != -0.5) for f in frequencies)], abs(rest)
                columns = [*(weight * rate for rate in rates), rest.imag, rest.real]
                sums[..., place] = [[(a * b).sum(axis=1) for b in columns] for a in rates]
            normal = self.transform.pixels.total(sums)
            if self.transform.real:  # The mirrored half cancels all that is odd.
                normal[0, 1:-1] = normal[1:, 0] = 0
            if step == 0:
                global_phase = np.exp(1j * np.arctan2(*normal[0, -2:]))
            else:
                change = np.linalg.lstsq(normal[:, :size], normal[:, size])[0]
                shift, global_phase = shift - change[1:], global_phase * np.exp(1j * change[0])
        return float(normal[0, -1]), shift, global_phase

    def correlation(self, x: np.ndarray, other: np.ndarray) -> float:
        transform = self.transform
        sums = np.zeros((5, len(x)))
        for _, place in transform.rows.pieces(x.shape[1]):
            a, b = (abs(transform.values(each)[place]) for each in (x, other))
            sums[:, place] = [each.sum(axis=1, dtype=float) for each in (a, b, a * a, b * b, a * b)]
        a, b, aa, bb, ab = transform.rows.total(sums) / np.prod(transform.shape)
        return float((ab - a * b) / np.sqrt((aa - a * a) * (bb - b * b)))

    def transfer_function(self, average: np.ndarray) -> tuple[np.ndarray, float]:
        transform, shells = self.transform, min(self.transform.shape) // 2
        spectrum, sums = transform.transformed(average, None), np.zeros((2, shells + 1))
        counts = transform.pixels.multiplicity
        for place, frequencies in self._blocks():
            shell = np.rint(2 * shells * np.sqrt(sum(f * f for f in frequencies))).astype(int)
            data = self.data.amplitudes[place]
            used = self.data.is_measured(place.start, place.stop) & (data > 0) & (shell <= shells)
            weight = used * (1 if counts is None else counts[place, None])
            for total, values in zip(sums, (abs(spectrum[place]), data), strict=True):
                total += np.bincount(shell[used], (weight * values)[used], shells + 1)
        model, data = transform.comm.sum(sums)
        frequency, ratio = np.arange(shells + 1)[data > 0] / (2 * shells), model[data > 0]
        ratio /= data[data > 0]
        lost = frequency[(ratio < CUTOFF) & (frequency > 0)]
        return np.column_stack([frequency, ratio]), float(1 / lost.min(initial=0.5))
