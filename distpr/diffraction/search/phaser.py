"""Projection methods on a small pattern, on one rank and in single precision."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distpr.diffraction.coherence import damping, damping_rates, refined_blur
from distpr.diffraction.search.reduction import SmallPattern, frequencies
from distpr.parallel.communicator import Communicator
from distpr.parallel.compiled import kernel
from distpr.precision import SINGLE
from distpr.solvers.interfaces import Blend
from distpr.solvers.milestones import stopping_point
from distpr.transform.planner import Planner


class AllowedValues(NamedTuple):
    """The values that an object's pixels may take.

    `floor` is the least real part, and `ceiling` the greatest modulus.
    """

    floor: float
    is_complex: bool
    ceiling: float = 1e18


COMPLEX = AllowedValues(floor=-np.inf, is_complex=True)
REAL = AllowedValues(floor=-np.inf, is_complex=False)
NONNEGATIVE = AllowedValues(floor=0.0, is_complex=False)
HALF_PLANE = AllowedValues(floor=0.0, is_complex=True)
"""Phases within a quarter of a turn of zero."""
VALUES = {"complex": COMPLEX, "real": REAL, "nonnegative": NONNEGATIVE}


@kernel("{real}[::1], {real}[::1]")
def square(spectrum: np.ndarray, power: np.ndarray) -> None:
    """Fill `power` with the squared modulus of the spectrum.

    Here and below a complex value is a pair of reals, which lets the loop vectorise.
    """
    for i in range(power.size):
        power[i] = spectrum[2 * i] * spectrum[2 * i] + spectrum[2 * i + 1] * spectrum[2 * i + 1]


@kernel("{real}[::1], {real}[::1], {real}[::1], {real}[::1]")
def rescale(
    spectrum: np.ndarray, power: np.ndarray, amplitudes: np.ndarray, floating: np.ndarray
) -> None:
    """Project a spectrum onto the data: multiply by `amplitudes / sqrt(power) + floating`.

    `floating` is nonzero only where nothing was measured, so that the spectrum stays free there.
    """
    for i in range(power.size):
        factor = amplitudes[i] / np.sqrt(abs(power[i]) + np.float32(1e-6)) + floating[i]
        spectrum[2 * i] *= factor
        spectrum[2 * i + 1] *= factor


@kernel("{real}[::1], {real}[::1], {real}[::1], {real}[::1]")
def blend_in_support(
    x: np.ndarray, y: np.ndarray, support: np.ndarray, factors: np.ndarray
) -> None:
    """Set `x = a x + b y + P(c x + d y)`, where `P` keeps to the support and allowed values."""
    a, b, c, d, floor, turns, ceiling = factors
    for i in range(support.size):
        real = max(c * x[2 * i] + d * y[2 * i], floor)
        imaginary = turns * (c * x[2 * i + 1] + d * y[2 * i + 1])
        kept = support[i] * ceiling / max(np.sqrt(real * real + imaginary * imaginary), ceiling)
        x[2 * i] = a * x[2 * i] + b * y[2 * i] + kept * real
        x[2 * i + 1] = a * x[2 * i + 1] + b * y[2 * i + 1] + kept * imaginary


class WholeFft:
    """The unscaled transform from `source` to `spectrum`, and from there back to `result`."""

    def __init__(self, shape: tuple[int, ...], planner: Planner, *, real: bool) -> None:
        from pyfftw import zeros_aligned

        dtype, axes = SINGLE.real if real else SINGLE.complex, tuple(range(len(shape)))
        self.source, self.result = (zeros_aligned(shape, dtype, n=64) for _ in range(2))
        kept = (*shape[:-1], shape[-1] // 2 + 1) if real else shape
        self.spectrum = zeros_aligned(kept, SINGLE.complex, n=64)
        self.forward = planner.plan(self.source, self.spectrum, axes, backward=False)
        self.backward = planner.plan(self.spectrum, self.result, axes, backward=True)


def load_kernels(comm: Communicator) -> list:
    """Return the compiled `square`, `rescale` and `blend_in_support`. Collective."""
    return [each.load(comm, SINGLE) for each in (square, rescale, blend_in_support)]


class Phaser:
    """Iterates on one small pattern.

    It holds the iterate `x`, and after each step its projection `y` onto the pattern. Its plans
    follow FFTW's fixed rules, so a start gives the same bits on whichever rank it runs.
    """

    def __init__(self, pattern: SmallPattern, planner: Planner) -> None:
        self.pattern, self.shape, self.transforms = pattern, pattern.shape, 0
        alone = replace(planner, comm=Communicator(), precision=SINGLE, reproducible=True)
        self._square, self._rescale, self._blend = load_kernels(alone.comm)
        self._field, self._light = alone.prepare(
            lambda: [WholeFft(self.shape, alone, real=real) for real in (False, True)]
        )
        self.x, self.y, self.size = self._field.source, self._field.result, self._field.source.size
        self._spectrum = _reals(self._field.spectrum)
        self._amplitudes = (pattern.amplitudes / np.float32(self.size**0.5)).ravel()
        self._floating = (~pattern.measured / np.float32(self.size)).ravel()
        self._norm = float(np.square(self._amplitudes, dtype=float).sum()) or 1.0
        lags = [
            k[..., : self.shape[-1] // 2 + 1] / (n * b)
            for k, n, b in zip(frequencies(self.shape), self.shape, pattern.bins, strict=True)
        ]
        self._rates = [each.astype(np.float32) for each in damping_rates(lags)]
        self.set_blur(None)

    def set_blur(self, blur: np.ndarray | None) -> None:
        """Set the blur's sigma along each axis, in pixels of the full pattern. None is no blur."""
        self.blur = blur
        if blur is not None:
            self._damping = (damping(self._rates, blur) / self.size).astype(np.float32)

    def iterate(self, blend: Blend, count: int, support: np.ndarray, values: AllowedValues) -> None:
        """Take `count` steps of a projection method, in a fixed support."""
        stopping_point()
        inner = blend.outer * blend.inner_x, blend.outer * blend.inner_y
        factors = np.array([blend.x, blend.y, *inner, *values], np.float32)
        x, y, inside = _reals(self.x), _reals(self.y), support.astype(np.float32).ravel()
        for _ in range(count):
            self._rescale(self._spectrum, self._power(), self._amplitudes, self._floating)
            self._field.backward()
            self._blend(x, y, inside, factors)
        self.transforms += count

    def _power(self) -> np.ndarray:
        """Return the model's intensities, flat and unscaled, and keep the transform of `x`."""
        self._field.forward()
        self._square(self._spectrum, self._light.source.ravel())
        self.transforms += 1
        return self._light.source.ravel() if self.blur is None else self._filtered(self._damping)

    def _filtered(self, factor: np.ndarray) -> np.ndarray:
        """Return the last intensities, with their autocorrelation multiplied by `factor`."""
        self._light.forward()
        self._light.spectrum *= factor
        self._light.backward()
        self.transforms += 1  # Two real transforms cost one complex one.
        return self._light.result.ravel()

    def _model(self) -> np.ndarray:
        """Return the model's amplitudes, scaled as `_amplitudes`, and zero where not measured."""
        return np.sqrt(abs(self._power())) * (self.pattern.measured.ravel() / np.float32(self.size))

    def error(self) -> float:
        """Return the relative amplitude residual of `x`."""
        return float(np.sqrt(np.square(self._model() - self._amplitudes).sum() / self._norm))

    def fit_blur(self) -> None:
        """Take a Gauss-Newton step in the blur, for the object `x`."""
        assert self.blur is not None
        model = self._model()
        halved = (model > 0) / (2 * np.float32(self.size) ** 2 * model + np.float32(1e-3))
        slopes = [self._filtered(self._damping * rate) * halved for rate in self._rates]
        columns = np.array([*slopes, model, self._amplitudes - model], float)
        self.set_blur(refined_blur(self.blur, np.einsum("in,jn->ij", columns, columns)))


def _reals(values: np.ndarray) -> np.ndarray:
    return values.view(np.float32).ravel()
