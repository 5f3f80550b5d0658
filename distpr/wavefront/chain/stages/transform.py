"""From fields on the pupil to fields in the image, many at a time."""

import math

import numpy as np
from scipy import fft

from distpr.parallel.communicator import Communicator
from distpr.parallel.slabs import Slabs, regroup
from distpr.precision import Precision

FFT_COST = 10.5
"""The cost of each of an FFT's `n log2 n` operations, in complex multiply-adds of a matrix product,
which runs much nearer to a processor's peak."""


def fft_is_cheaper(inputs: int, outputs: int, period: float) -> bool:
    """Whether an FFT of length `period` costs less than a matrix `[inputs, outputs]`."""
    return FFT_COST * period * math.log2(period) < inputs * outputs


class AxisTransform:
    """A Fourier transform along the last axis or the one before, by an FFT or by a matrix.

    `out[k] = sum of in[j] exp(-2 pi i j k / period)`. The period need not be a whole number.
    """

    def __init__(self, inputs: int, outputs: int, period: float, precision: Precision) -> None:
        self._inputs, self._outputs, self._length = inputs, outputs, round(period)
        self._matrix: np.ndarray | None = None
        is_whole = abs(period - self._length) < 1e-9 * period
        suits_fft = is_whole and self._length >= inputs
        if not (suits_fft and fft_is_cheaper(inputs, outputs, period)):
            turns = np.outer(np.arange(inputs), np.arange(outputs)) / period
            self._matrix = np.exp(-2j * np.pi * turns).astype(precision.complex)
            self._conjugate = self._matrix.conj()

    def forward(self, values: np.ndarray, axis: int) -> np.ndarray:
        if self._matrix is not None:
            return multiply_along(values, self._matrix, axis)
        spectrum = fft.fft(values, self._length, axis)
        if self._outputs > self._length:
            return spectrum.take(range(self._outputs), axis, mode="wrap")
        return _first(spectrum, self._outputs, axis)

    def adjoint(self, values: np.ndarray, axis: int) -> np.ndarray:
        if self._matrix is not None:
            return multiply_along(values, self._conjugate.T, axis)
        folded, *beyond = np.split(values, range(self._length, self._outputs, self._length), axis)
        folded = folded.copy() if beyond else folded
        for part in beyond:
            _first(folded, part.shape[axis], axis)[...] += part
        return _first(fft.ifft(folded, self._length, axis, "forward"), self._inputs, axis)


def _first(values: np.ndarray, length: int, axis: int) -> np.ndarray:
    """Return a view of the first `length` elements along the axis -1 or -2."""
    return values[..., :length] if axis == -1 else values[..., :length, :]


def multiply_along(values: np.ndarray, matrix: np.ndarray, axis: int) -> np.ndarray:
    """Apply a matrix `[old, new]` to the last axis (-1) or the one before (-2)."""
    if axis == -2:
        return matrix.T @ values
    flat = values.reshape(math.prod(values.shape[:-1]), len(matrix)) @ matrix
    return flat.reshape(*values.shape[:-1], matrix.shape[1])


class Transform:
    """The Fourier transform over the last two axes.

    Where several ranks share it, each gives its `rows` of a field and gets its `columns`.
    """

    def __init__(
        self,
        inputs: tuple[int, int],
        outputs: tuple[int, int],
        periods: tuple[float, float],
        precision: Precision,
        comm: Communicator,
    ) -> None:
        self._y, self._x = (
            AxisTransform(*each, precision) for each in zip(inputs, outputs, periods, strict=True)
        )
        self.rows, self.columns = Slabs(comm, inputs[0]), Slabs(comm, outputs[1])

    def forward(self, fields: np.ndarray) -> np.ndarray:
        half = self._x.forward(fields, -1)
        if self.rows.comm.size > 1:
            half = _exchanged(half, self.rows, self.columns)
        return self._y.forward(half, -2)

    def adjoint(self, fields: np.ndarray) -> np.ndarray:
        half = self._y.adjoint(fields, -2)
        if self.rows.comm.size > 1:
            half = _exchanged(half.swapaxes(-1, -2), self.columns, self.rows).swapaxes(-1, -2)
        return self._x.adjoint(half, -1)


def _exchanged(fields: np.ndarray, rows: Slabs, columns: Slabs) -> np.ndarray:
    """Exchange fields `[..., y, x]` from this rank's rows to its columns. Collective."""
    leading = fields.shape[:-2]
    parts = [regroup(fields[index], rows, columns) for index in np.ndindex(leading)]
    return np.reshape(parts, (*leading, rows.length, len(columns.mine)))
