"""A descent on a free wave in which its slow changes of phase move as fast as its detail.

About a clear beam, a plane with the transfer function `H` sees the change `u` of the spectrum as
`H(f) u(f) + conj(H(-f) u(-f))`. So the misfit's curvature couples only `f` with `-f`, through the
planes' mean `c` of `conj(H(f) H(-f))`, and its eigenvalues are `1 + |c|` and `1 - |c|`. The second
vanishes toward low frequencies. Steps are filtered by the inverse square root of that matrix.
They change the wave's logarithm, so that the same filter serves where its phase is strong.
"""

from dataclasses import replace

import numpy as np

from distpr.holography.planes import Planes
from distpr.parallel.slabs import take_rows
from distpr.solvers.descent import formed
from distpr.solvers.interfaces import Evaluation, Objective
from distpr.solvers.loop import run_recipe

RIDGE = 1e-4
"""Added to the eigenvalues. Slow changes then gain in a step what a plain descent does in about a
hundred."""
REFIT = "lbfgs:25"
"""Enough to show that slow changes still move, though not to settle them."""
MEMORY = 2
"""The steps that L-BFGS remembers. Few, so that the refit needs no more memory than a solve."""


def coupling(planes: Planes, y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return `c` at these frequencies, in cycles a sample."""
    rate = planes.spectrum.medium.phase_rate(y, x)
    return np.mean([np.exp(-2j * z * rate) for z in planes.places[:, 0]], axis=0)


class Evening:
    """The filter, for a curvature to whose eigenvalues a `ridge` is added. It is self-adjoint."""

    def __init__(self, planes: Planes, ridge: float) -> None:
        self.space = space = planes.space
        self._same = np.empty((len(space.rows.mine), space.width), space.precision.real)
        self._opposite = np.empty(self._same.shape, space.precision.complex)
        for rows, place in space.rows.pieces(space.width):
            y, x = planes.spectrum.frequencies(rows)
            c = coupling(planes, y, x) * (np.maximum(abs(y), abs(x)) < 0.5)  # Those have no -f.
            firm, weak = ((1 + ridge + sign * abs(c)) ** -0.5 for sign in (1, -1))
            self._same[place] = (firm + weak) / 2
            self._opposite[place] = (firm - weak) / 2 * np.exp(1j * np.angle(c))

    def apply(self, u: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Fill `out`, which may be `u`, with the filtered spectrum, and return it. Collective."""
        rows = self.space.rows
        top, left = 1 - rows.length % 2, 1 - self.space.width % 2  # The first that has a -f.
        end = rows.length + top
        spans = [range(end - max(s.stop, top), end - max(s.start, top)) for s in rows.spans]
        mirrored = take_rows(u, rows, spans)[::-1, left:][:, ::-1].conj()
        paired = np.s_[len(u) - len(mirrored) :, left:]
        mirrored *= self._opposite[paired]
        np.multiply(u, self._same, out=out)
        out[paired] += mirrored
        return out


class EvenedMisfit:
    """The misfit of the wave `origin * exp(v)`, for a descent that needs no Hessian.

    The unknown is the spectrum of `v`, before the filter.
    """

    def __init__(self, planes: Planes, misfit: Objective, origin: np.ndarray, ridge: float) -> None:
        self.misfit, self.evening = misfit, Evening(planes, ridge)
        self._plane = planes.object_plane
        self._origin = self._plane.wave(origin).copy()

    def wave(self, u: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Fill `out` with the wave's spectrum, and return this rank's columns of the wave."""
        change = self._plane.wave(self.evening.apply(u, out))
        wave = np.empty_like(change)
        wave.real, wave.imag = np.cos(change.imag), np.sin(change.imag)
        wave *= np.exp(change.real)
        wave *= self._origin
        self._plane.analyse(wave, out)
        return wave

    def evaluate(self, x: np.ndarray, gradient: np.ndarray) -> Evaluation:
        with formed(self.evening.space) as spectrum:
            wave = self.wave(x, spectrum)
            found = self.misfit.evaluate(spectrum, gradient)
        np.conjugate(wave, out=wave)
        wave *= self._plane.wave(gradient)
        self.evening.apply(self._plane.analyse(wave, gradient), gradient)
        return found


def refit_evenly(planes: Planes, x: np.ndarray) -> np.ndarray:
    """Return the spectrum of the change in the wave's logarithm that a short descent makes."""
    space, task = planes.space, planes.plain_task
    misfit = EvenedMisfit(planes, task.objective, x, RIDGE)
    evened = replace(task, objective=misfit)  # type: ignore[arg-type]
    u = run_recipe(evened, REFIT, space.combine(space.new()), exact=False, memory=MEMORY).x
    return misfit.evening.apply(u, u)
