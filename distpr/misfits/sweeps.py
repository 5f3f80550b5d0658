"""The compiled loops that apply a pointwise formula to a block of lines.

Every sweep takes `(block, start, stop, amplitudes, weights, offsets, scale, epsilon, strength,
sums)`. Line `i` of the block belongs to line `start + i` of the data, whose amplitudes count
`scale` times. For that line, `sums` receives the misfit and the squared amplitude residual.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from distpr.misfits.elementary import HELPERS, ONE, TWO, ZERO, inverse_root, is_positive
from distpr.parallel.compiled import Kernel
from distpr.parallel.intrinsics import prefer_wide_vectors

Formula = Callable[..., Any]

ARGUMENTS = (
    "{complex}[:, ::1], int64, int64, {real}[:, ::1], {real}[:, ::1], {real}[:, ::1], "
    "{real}, {real}, {real}, float64[:, ::1]"
)
"""The Numba types of a sweep's arguments."""


def with_offset(b: float, offset: float) -> float:
    """Return the signed amplitude of the data, after an offset is added to its intensity."""
    total = b * abs(b) + offset
    return np.copysign(np.sqrt(abs(total)), total)


def _kernel(
    sweep: Callable[..., None], formula: Formula, arguments: str = ARGUMENTS, vectors: int = 0
) -> Kernel:
    """Wrap a sweep as a kernel that works on so many `vectors` at once, or as many as pay."""
    vectors = vectors or (4 if _is_long(formula) else 2)
    return Kernel(sweep, arguments, (formula, with_offset, *HELPERS), interleave=vectors)


def _is_long(formula: Formula) -> bool:
    """Whether a formula is a long chain of steps, of which the processor should overlap several."""
    return bool({"log_excess", "cubic_root"}.intersection(formula.__code__.co_names))


@cache
def gradient_sweep(formula: Formula, *, weighted: bool, shifted: bool) -> Kernel:
    """Return the loop that replaces `z` by the gradient of half the misfit, times `strength`.

    `formula(p, b, epsilon**2)` gives the misfit of intensity `p` against amplitude `b`, its
    derivative by `p`, and `sqrt(p)`, which it usually has at hand. The loop reads the weights only
    if `weighted`, and the offsets only if `shifted`.
    """

    def sweep(
        block: np.ndarray,
        start: int,
        stop: int,
        amplitudes: np.ndarray,
        weights: np.ndarray,
        offsets: np.ndarray,
        scale: float,
        epsilon: float,
        strength: float,
        sums: np.ndarray,
    ) -> None:
        prefer_wide_vectors()
        for line in range(start, stop):
            field, data = block[line - start], amplitudes[line]
            weight, offset = weights[line % len(weights)], offsets[line % len(offsets)]
            misfit = residual = type(scale)(0)
            for i in range(data.size):
                z, b, w = field[i], scale * data[i], weight[i] if weighted else ONE
                p = z.real * z.real + z.imag * z.imag
                if shifted:
                    raised = with_offset(b, offset[i])
                    value, slope, _modulus = formula(p + offset[i], raised, epsilon * epsilon)
                    modulus = np.sqrt(p)
                else:
                    value, slope, modulus = formula(p, b, epsilon * epsilon)
                gap = (modulus - max(b, ZERO)) * is_positive(w)
                misfit += w * value
                residual += gap * gap
                factor = strength * w * slope
                field[i] = complex(factor * z.real, factor * z.imag)
            sums[0, line], sums[1, line] = strength * misfit, residual

    return _kernel(sweep, formula)


@cache
def hessian_sweep(formula: Formula) -> Kernel:
    """Return the loop that multiplies a direction by the Hessian of half the misfit at `points`.

    `formula(p, b, epsilon**2)` gives the misfit's first and second derivatives by `p`. The points
    take the place of the sums.
    """

    def sweep(
        block: np.ndarray,
        start: int,
        stop: int,
        amplitudes: np.ndarray,
        weights: np.ndarray,
        offsets: np.ndarray,
        scale: float,
        epsilon: float,
        strength: float,
        points: np.ndarray,
    ) -> None:
        prefer_wide_vectors()
        for line in range(start, stop):
            direction, data, point = block[line - start], amplitudes[line], points[line]
            weight, offset = weights[line % len(weights)], offsets[line % len(offsets)]
            for i in range(data.size):
                h, z, w = direction[i], point[i], strength * weight[i]
                p = z.real * z.real + z.imag * z.imag + offset[i]
                slope, bend = formula(p, with_offset(scale * data[i], offset[i]), epsilon * epsilon)
                radial = TWO * bend * (z.real * h.real + z.imag * h.imag)
                direction[i] = complex(
                    w * (slope * h.real + radial * z.real), w * (slope * h.imag + radial * z.imag)
                )

    arguments = ARGUMENTS.replace("float64[:, ::1]", "{complex}[:, ::1]")
    # Each vector that is worked on at once lengthens the compilation, and few methods need this.
    return _kernel(sweep, formula, arguments, vectors=1)


@cache
def proximity_sweep(formula: Formula) -> Kernel:
    """Return the loop that replaces `z` by `z - P(z)`, where `P` changes the modulus alone.

    `formula(|z|, b, offset, strength * weight)` gives the new modulus. Unmeasured pixels float.
    Below `epsilon` the phase of `z` is rounding noise, which `P` would amplify, so there it
    selects phase zero: equation (54) of Luke, Burke and Lyon. The first of the sums is the squared
    residual that `P` leaves.
    """

    def sweep(
        block: np.ndarray,
        start: int,
        stop: int,
        amplitudes: np.ndarray,
        weights: np.ndarray,
        offsets: np.ndarray,
        scale: float,
        epsilon: float,
        strength: float,
        sums: np.ndarray,
    ) -> None:
        prefer_wide_vectors()
        for line in range(start, stop):
            field, data = block[line - start], amplitudes[line]
            weight, offset = weights[line % len(weights)], offsets[line % len(offsets)]
            residual = left = type(scale)(0)
            for i in range(data.size):
                z, b, measured = field[i], scale * data[i], is_positive(weight[i])
                p = z.real * z.real + z.imag * z.imag
                inverse = inverse_root(p)
                modulus = p * inverse
                target = formula(modulus, b, offset[i], strength * weight[i])
                gap, rest = (modulus - max(b, ZERO)) * measured, (target - max(b, ZERO)) * measured
                residual += gap * gap
                left += rest * rest
                ratio = target * inverse
                x = ratio * z.real if modulus > epsilon else target
                y = ratio * z.imag if modulus > epsilon else ZERO
                field[i] = complex(measured * (z.real - x), measured * (z.imag - y))
            sums[0, line], sums[1, line] = left, residual

    return _kernel(sweep, formula)
