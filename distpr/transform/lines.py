"""One-dimensional transforms of a block of lines that stays in cache."""

import math
from dataclasses import dataclass

import numpy as np

from distpr.transform.buffers import aligned_zeros
from distpr.transform.planner import Planner

LONG_LINE = 2048
"""From this length on, three buffers of 16 lines no longer fit in a core's own cache."""
SHORT_COLUMN_BYTES = 1 << 14
"""Up to this length, three buffers of 8 lines leave room there for the data that streams past."""


@dataclass(frozen=True)
class Axis:
    """A transform from `inputs` samples to `outputs` frequencies, `1 / period` apart.

    A whole period can be the length of a zero-padded FFT. Any other needs a matrix.
    """

    inputs: int
    outputs: int
    period: float
    offset: float = 0.0
    """How far frequency zero lies from output `outputs // 2`, in outputs."""

    @property
    def is_fft(self) -> bool:
        """Whether an FFT can do it, and at less cost than a matrix."""
        period = rest = round(self.period)
        is_whole = self.period == period
        if not is_whole or period < max(self.inputs, self.outputs):
            return False
        for prime in (2, 3, 5, 7, 11, 13):
            while rest % prime == 0:
                rest //= prime
        slowdown = 1 if rest == 1 else 4  # FFTW is slower on lengths with a larger prime factor.
        return period * math.log2(period) * slowdown <= self.inputs * self.outputs

    def centring(self) -> np.ndarray:
        """The factor on the inputs that moves frequency zero to its output.

        It replaces `fftshift`. Leaving out `ifftshift` changes only the outputs' phases.
        """
        turns = (
            np.arange(self.inputs) * (self.outputs // 2 + self.offset) % self.period / self.period
        )
        return np.exp(2j * np.pi * turns)

    def recentring(self) -> np.ndarray:
        """The factor on the outputs that replaces `ifftshift`, where their phases matter."""
        turns = self.inputs // 2 * (np.arange(self.outputs) - self.outputs // 2) % self.period
        return np.exp(2j * np.pi * turns / self.period)


class FftLines:
    """A zero-padded FFT of each line of a block `[line, sample]`.

    `forward` takes `source` to `spectrum`, and its adjoint `backward` takes that to `result`. Only
    the first `inputs` samples of a source line may be written: the rest stay zero.
    """

    def __init__(self, axis: Axis, lines: int, planner: Planner) -> None:
        shape, dtype = (lines, round(axis.period)), planner.precision.complex
        self.source, self.spectrum, self.result = (aligned_zeros(shape, dtype) for _ in range(3))
        self.forward = planner.plan(self.source, self.spectrum, backward=False)
        self._backward = planner.plan(self.spectrum, self.result, backward=True)
        self._unused = self.spectrum[:, axis.outputs :]
        self.source[:] = self.spectrum[:] = 0  # Planning scribbles on both.

    def backward(self) -> None:
        if self._unused.size:
            self._unused.fill(0)
        self._backward()


class MatrixLines:
    """A matrix Fourier transform of each line, for any period. It is used like `FftLines`."""

    def __init__(self, axis: Axis, lines: int, planner: Planner) -> None:
        dtype = planner.precision.complex
        turns = np.outer(np.arange(axis.inputs), np.arange(axis.outputs)) / axis.period
        self._matrix = np.exp(-2j * np.pi * turns).astype(dtype)
        self._adjoint = self._matrix.conj().T
        self.source, self.result = (aligned_zeros((lines, axis.inputs), dtype) for _ in range(2))
        self.spectrum = aligned_zeros((lines, axis.outputs), dtype)

    def forward(self) -> None:
        np.matmul(self.source, self._matrix, out=self.spectrum)

    def backward(self) -> None:
        np.matmul(self.spectrum, self._adjoint, out=self.result)


class BlockFft:
    """An unpruned FFT along any axes of a block. It is used like `FftLines`.

    The spectrum of a `real` block is halved along the last of those axes.
    """

    def __init__(
        self, shape: tuple[int, int], axes: tuple[int, ...], planner: Planner, *, real: bool = False
    ) -> None:
        precision = planner.precision
        height, width = (n // 2 + 1 if real and a == axes[-1] else n for a, n in enumerate(shape))
        dtype = precision.real if real else precision.complex
        self.source, self.result = (aligned_zeros(shape, dtype) for _ in range(2))
        self.spectrum = aligned_zeros((height, width), precision.complex)
        self.forward = planner.plan(self.source, self.spectrum, axes, backward=False)
        self.backward = planner.plan(self.spectrum, self.result, axes, backward=True)
        self.source[:] = self.spectrum[:] = 0


Lines = FftLines | MatrixLines | BlockFft


def block_lines(axis: Axis, unit: int = 1, sample_bytes: int = 16) -> int:
    """Return the lines in a block, a multiple of `unit`.

    They are enough to hide the cost of a call, and few enough to stay in cache.
    """
    if not axis.is_fft:
        return math.lcm(48, unit)  # Whole tiles of any BLAS, so that every line is rounded alike.
    lines = 16 * min(4, max(1, 256 // round(axis.period)))  # 16, or up to 64 short ones.
    if axis.period >= LONG_LINE:
        # Rows are scattered over the strips, and need longer runs than columns, which have a unit.
        lines = 8 if unit == 1 or axis.period * sample_bytes <= SHORT_COLUMN_BYTES else unit
    return -(-lines // unit) * unit


def plan_lines(axis: Axis, planner: Planner, unit: int = 1) -> Lines:
    """Plan a block's transform along an axis: by FFT or by matrix, whichever suits it."""
    lines = block_lines(axis, unit, planner.precision.complex.itemsize)
    return (FftLines if axis.is_fft else MatrixLines)(axis, lines, planner)
