"""The constraint sets of a diffraction problem, beyond the plain modulus."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from distpr.errors import InputError
from distpr.fitting.objective import ProjectedTerm, Residuals
from distpr.parallel.compiled import Kernel, kernel
from distpr.parallel.slabs import totals
from distpr.parallel.space import SlabSpace
from distpr.solvers.interfaces import Blend
from distpr.transform.grid import GridTransform, Index

Projection = Callable[[np.ndarray, Index], np.ndarray]
"""A user's own set, called as `project(values, where)`. See the manual's page on diffraction."""
ALL_REJECTED = 0.9
"""An error at which the constraint leaves next to nothing of an object."""


def call_projection(project: Projection, values: np.ndarray, where: Index) -> np.ndarray:
    """Call a user's projection, and check the shape of what it returns."""
    projected = np.asarray(project(values, where))
    if projected.shape != values.shape:
        raise InputError(
            f"A projection got values of the shape {values.shape} and returned {projected.shape}. "
            "Return the projected values, and pick from a whole array with array[where]."
        )
    return projected


@dataclass(frozen=True)
class ObjectSet:
    """The objects that are zero outside the support.

    Within it they may have to be nonnegative, and then to lie in the user's own set. That sees them
    in the data's units, which are `unit` times the solver's.
    """

    transform: GridTransform
    support: np.ndarray
    nonnegative: bool
    own: Projection | None
    unit: float
    weight: float

    def add_move(self, x: np.ndarray, out: np.ndarray, factor: float) -> None:
        """Add `factor * (P(x) - x)` to `out`, where `P` projects onto this set."""
        transform, rows = self.transform, self.transform.rows
        values, target = transform.values(x), transform.values(out)
        # A user's projection gets all of this rank's rows in one call.
        pieces = [(rows.mine, slice(None))] if self.own else rows.pieces(x.shape[1])
        for piece, place in pieces:
            kept = self.support[place] & (values[place] > 0 if self.nonnegative else True)
            projected = values[place] * kept
            if self.own is not None:
                own = call_projection(self.own, projected * self.unit, transform.places(piece))
                projected = (own.real if transform.real else own) / self.unit
            if out is x and factor == 1:
                target[place] = projected
            else:
                target[place] += factor * (projected - values[place])


_BLEND = "[:, ::1], {complex}[:, ::1], boolean[:, ::1], {real}[::1], int64, int64, float64[::1]"


@kernel("{complex}" + _BLEND)
def blend_complex(
    block: np.ndarray,
    x: np.ndarray,
    support: np.ndarray,
    factors: np.ndarray,
    start: int,
    stop: int,
    gaps: np.ndarray,
) -> None:
    """Take a step on some rows of a complex object: `x = a x + b y`, plus `c x + d y` inside.

    `y` is the projection of `x` onto the modulus, and the block times `scale` is `x - y`. For each
    row, `gaps` gets the energy of `y` outside the support.
    """
    scale, a, b, c, d = factors[0], factors[1], factors[2], factors[3], factors[4]
    real_type = factors.dtype.type
    for row in range(start, stop):
        residuals, values, inside, gap = block[row - start], x[row], support[row], 0.0
        for i in range(inside.size):
            u, r = values[i], residuals[i]
            real, imaginary = u.real - scale * r.real, u.imag - scale * r.imag
            within = real_type(inside[i])
            keep, take = a + within * c, b + within * d
            gap += (real * real + imaginary * imaginary) * (real_type(1) - within)
            values[i] = complex(keep * u.real + take * real, keep * u.imag + take * imaginary)
        gaps[row] = gap


def _blend_real(
    block: np.ndarray,
    x: np.ndarray,
    support: np.ndarray,
    factors: np.ndarray,
    start: int,
    stop: int,
    gaps: np.ndarray,
) -> None:
    """Take the step of `blend_complex` on a real object, with no values under `floor`."""
    scale, a, b, c, d, floor, strict = factors
    zero = a - a
    for row in range(start, stop):
        residuals, values, inside, gap = block[row - start], x[row], support[row], 0.0
        for i in range(inside.size):
            u = values[i]
            v = u - scale * residuals[i]
            inner = c * u + d * v
            allowed = inside[i] & ((v if strict else inner) >= floor)
            excess = zero if inside[i] & (v >= floor) else v
            gap += excess * excess
            values[i] = a * u + b * v + (inner if allowed else zero)
        gaps[row] = gap


blend_real = Kernel(_blend_real, "{real}" + _BLEND.replace("{complex}", "{real}"))


class FusedBlend:
    """A step of a method on two sets, fused between one transform and the next."""

    def __init__(
        self, space: SlabSpace, modulus: ProjectedTerm, prior: ObjectSet, residuals: Residuals
    ) -> None:
        self._modulus, self._prior, self._residuals = modulus, prior, residuals
        self._real, self._gaps = space.precision.real, np.zeros(len(space.rows.mine))
        loop = blend_real if prior.transform.real else blend_complex
        self._loop = loop.load(space.rows.comm, space.precision)

    def __call__(self, x: np.ndarray, blend: Blend) -> float:
        """Take the step on `x` in place, and return the error. Collective."""
        transform, support, term = self._prior.transform, self._prior.support, self._modulus.term
        inner = blend.outer * blend.inner_x, blend.outer * blend.inner_y
        floor = 0 if self._prior.nonnegative else -np.inf
        factors = np.array([transform.scale, *blend[:2], *inner, floor, blend.strict], self._real)
        values = x.view(self._real) if transform.real else x
        if transform.sent is not x:
            transform.send(x, None)
        transform.alter(self._modulus.sweep.against(term.data, term.sums))
        transform.relay(
            lambda block, *span: self._loop(block, values, support, factors, *span, self._gaps),
            x,
            None,
        )
        squared = totals((transform.rows, self._gaps), (term.lines, term.sums[0]))
        error = self._residuals.error(np.array(squared))
        has_feedback = blend.x != 0
        if self._prior.nonnegative and has_feedback and error > ALL_REJECTED:
            self._drop_the_feedback(x)
        return error

    def _drop_the_feedback(self, x: np.ndarray) -> None:
        """Go on from the modulus of `P_M x` in the support.

        Where no object fits exactly, the iterate's feedback grows until it turns the object
        negative. The constraint then rejects all of it, which feeds the same back for ever.
        """
        self._modulus.add_move(x, x, 1.0)
        values = self._prior.transform.values(x)
        np.abs(values, out=values)
        values *= self._prior.support


@dataclass(frozen=True)
class FourierSet:
    """A band or a bound on the modulus, a known phase, and then the user's own set.

    It takes the place of a loop from `misfits.sweeps`, and leaves `z - P(z)` likewise.
    """

    transform: GridTransform
    modulus: str
    spread: np.ndarray | float
    phase: np.ndarray | None
    own: Projection | None
    unit: float

    def __call__(
        self,
        block: np.ndarray,
        start: int,
        stop: int,
        amplitudes: np.ndarray,
        weights: np.ndarray,
        *others: np.ndarray,
    ) -> None:
        z, sums = block[: stop - start, : self.transform.depth], others[-1]
        measured = weights[np.arange(start, stop) % len(weights)] > 0
        recentring = self._recentring(start, stop)
        nearest = self._nearest(z * recentring, amplitudes[start:stop], measured, start, stop)
        if self.own is not None:
            pairs = zip(self.transform.indices(start, stop), self.transform.shape, strict=True)
            where = tuple((index + n // 2) % n for index, n in pairs)
            nearest = call_projection(self.own, nearest * self.unit, where) / self.unit
        z -= nearest / recentring
        sums[0, start:stop], sums[1, start:stop] = 0, (abs(z) ** 2).sum(axis=1)

    def _recentring(self, start: int, stop: int) -> np.ndarray:
        """Return the phase ramp from the transform's convention to the user's.

        Users count phases from the object's middle pixel, and the transform from its first.
        """
        pairs = zip(self.transform.frequencies(start, stop), self.transform.shape, strict=True)
        return np.exp(2j * np.pi * sum(f * (n // 2) for f, n in pairs))

    def _nearest(
        self, z: np.ndarray, data: np.ndarray, measured: np.ndarray, start: int, stop: int
    ) -> np.ndarray:
        """Return the nearest values that have the known phase and an allowed modulus."""
        angle, length = np.angle(z), abs(z)
        if self.phase is not None:
            known = self.phase[start:stop]
            length = np.where(
                np.isnan(known), length, np.maximum(length * np.cos(angle - known), 0)
            )
            angle = np.where(np.isnan(known), angle, known)
        if self.modulus != "free":
            spread = self.spread if isinstance(self.spread, float) else self.spread[start:stop]
            data = np.maximum(data, 0)
            least = np.maximum(data - spread, 0) if self.modulus == "equal" else 0
            length = np.where(measured, np.clip(length, least, data + spread), length)
        return length * np.exp(1j * angle)
