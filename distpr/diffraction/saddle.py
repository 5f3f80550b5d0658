"""The misfit along a few directions, from their transforms alone."""

from collections.abc import Callable
from functools import cache

import numpy as np

from distpr.diffraction.sets import ObjectSet
from distpr.fitting.terms import ImageTerm, Sweep
from distpr.misfits.elementary import ONE, ZERO, is_positive
from distpr.parallel.compiled import Kernel, kernel


def _derivatives(
    point: np.ndarray,
    directions: tuple[np.ndarray, ...],
    tau: np.ndarray,
    amplitudes: np.ndarray,
    weights: np.ndarray,
    epsilon: float,
    with_hessian: bool,
    sums: np.ndarray,
) -> None:
    """For each line, half the gradient and then half the Hessian of `sum (|w| - m)^2`.

    With `q = conj(w / |w|) d`, they are the sums of `(|w| - m) Re q` and of
    `Re q_i Re q_j + (1 - m / |w|) Im q_i Im q_j`.
    """
    size, depth = len(directions), point.shape[1]
    w, pull = np.empty(depth, point.dtype), np.empty(depth, point.dtype)
    along, across = np.empty(depth, tau.dtype), np.empty(depth, tau.dtype)
    for line in range(len(point)):
        data, weight, origin = amplitudes[line], weights[line % len(weights)], point[line]
        for i in range(depth):
            w[i] = origin[i]
        for k in range(size):
            d, t = directions[k][line], tau[k]
            for i in range(depth):
                w[i] = complex(w[i].real + t * d[i].real, w[i].imag + t * d[i].imag)
        for i in range(depth):
            inverse = ONE / np.sqrt(w[i].real * w[i].real + w[i].imag * w[i].imag + epsilon)
            ratio = max(data[i], ZERO) * inverse * is_positive(weight[i])
            across[i], along[i] = is_positive(weight[i]) - ratio, ratio * inverse * inverse
            pull[i] = complex(across[i] * w[i].real, across[i] * w[i].imag)
        for k in range(size):
            d, total = directions[k][line], 0.0
            for i in range(depth):
                total += pull[i].real * d[i].real + pull[i].imag * d[i].imag
            sums[k, line] = total
            for j in range(k + 1 if with_hessian else 0):
                e, total = directions[j][line], 0.0
                for i in range(depth):
                    first = w[i].real * d[i].real + w[i].imag * d[i].imag
                    second = w[i].real * e[i].real + w[i].imag * e[i].imag
                    both = d[i].real * e[i].real + d[i].imag * e[i].imag
                    total += across[i] * both + along[i] * first * second
                sums[size + k * size + j, line] = sums[size + j * size + k, line] = total


@cache
def _derivatives_along(size: int) -> Kernel:
    """Return the kernel `_derivatives` for so many directions."""
    arguments = (
        "{complex}[:, ::1], UniTuple({complex}[:, ::1], SIZE), {real}[::1], {real}[:, ::1], "
        "{real}[:, ::1], {real}, boolean, float64[:, ::1]"
    )
    return Kernel(_derivatives, arguments.replace("SIZE", str(size)), helpers=(is_positive,))


@kernel("{real}[:, ::1], {real}[:, ::1], {real}[:, ::1], boolean[:, ::1], int64")
def split(
    x: np.ndarray, inward: np.ndarray, outward: np.ndarray, support: np.ndarray, shift: int
) -> None:
    """Split the move toward the modulus into its parts within and outside the support.

    `inward` comes as `P(x) - x`. Value `i` of a row belongs to the pixel `i >> shift`.
    """
    for row in range(len(x)):
        values, move, out, inside = x[row], inward[row], outward[row], support[row]
        out[-1] = ZERO
        for i in range(inside.size << shift):
            out[i] = ZERO if inside[i >> shift] else -(values[i] + move[i])
            move[i] = move[i] if inside[i >> shift] else ZERO


class SupportSaddle:
    """A support and a modulus, for saddle-point steps. Implements `solvers.interfaces.Saddle`."""

    def __init__(self, image: ImageTerm, projection: Sweep, prior: ObjectSet) -> None:
        self._image, self._projection, self._prior = image, projection, prior
        self._transform = prior.transform
        self._spare: list[np.ndarray] = []
        self._loops: dict[int, Callable[..., None]] = {}

    def prepare(self, directions: int) -> None:
        where = self._transform.comm, self._transform.precision
        self._split = split.load(*where)
        self._loops |= {size: _derivatives_along(size).load(*where) for size in (2, directions)}

    def _new(self) -> np.ndarray:
        """Return a buffer for a transform, reusing one that was released."""
        return self._spare.pop() if self._spare else self._transform.new_columns()

    def release(self, *transforms: np.ndarray) -> None:
        self._spare.extend(transforms)

    def transform(self, x: np.ndarray) -> np.ndarray:
        return self._transform.transformed(x, None, self._new())

    def directions(self, x: np.ndarray, inward: np.ndarray, outward: np.ndarray) -> np.ndarray:
        transform, point = self._transform, self._new()
        project = self._projection.against(self._image.data, self._image.sums)

        def keep_and_project(block: np.ndarray, start: int, stop: int) -> None:
            point[start:stop] = block[: stop - start, : transform.depth]
            project(block, start, stop)

        transform.send(x, None)
        transform.alter(keep_and_project)
        inward.fill(0)
        transform.add_back(inward, None, -1.0)
        reals = (each.view(transform.precision.real) for each in (x, inward, outward))
        self._split(*reals, self._prior.support, int(not transform.real))
        return point

    def restricted(
        self, point: np.ndarray, directions: list[np.ndarray]
    ) -> Callable[[np.ndarray, bool], tuple[np.ndarray, np.ndarray]]:
        size, data, real = len(directions), self._image.data, self._transform.precision.real
        constants = data.amplitudes, data.weights, real.type(self._projection.epsilon**2)

        def derivatives(tau: np.ndarray, with_hessian: bool) -> tuple[np.ndarray, np.ndarray]:
            sums = np.zeros((size + size * size * with_hessian, len(point)))
            loop = self._loops[size]
            loop(point, tuple(directions), tau.astype(real), *constants, with_hessian, sums)
            total = 2 * self._image.lines.total(sums)
            hessian = total[size:].reshape(size, size) if with_hessian else np.zeros((size, size))
            return total[:size], hessian

        return derivatives
