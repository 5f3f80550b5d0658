"""Marchesini's methods: HIO with its step lengths chosen at a saddle point."""

import math
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from distpr.errors import InputError
from distpr.solvers.interfaces import Saddle, State, Task, Vector
from distpr.solvers.saddle_search import Derivatives, search_line, search_saddle
from distpr.solvers.two_sets import TwoSetMethod

REMEMBERED_SEARCHES = 5
"""How many recent searches are averaged to start the next."""


@dataclass
class SaddleState(State):
    """An iterate with what the saddle search remembers of earlier iterations."""

    earlier: list[Vector]
    """The last iteration's two directions, where the method searches along them too."""
    steps: list[np.ndarray]
    inverses: list[np.ndarray]
    """The last few searches' solutions and inverse Hessians, free of the directions' lengths."""
    transformed: list[Any] = field(default_factory=list, compare=False)
    """The transforms of `earlier`. A checkpoint leaves them out, and they are made again."""


@dataclass(frozen=True)
class SaddlePlane(TwoSetMethod):
    """SO2D: the saddle (23) of `psi`, lowest along `d_in` and highest along `d_out`."""

    beta: float = 0.9

    vectors: ClassVar[int] = 7
    looks_back: ClassVar[bool] = False

    def prepare(self, task: Task) -> None:
        _saddle(task).prepare(4 if self.looks_back else 2)

    def start(self, task: Task, x: Vector) -> SaddleState:
        return SaddleState(x, math.inf, math.inf, earlier=[], steps=[], inverses=[])

    def step(self, task: Task, state: SaddleState) -> None:  # type: ignore[override]
        space, saddle, x = task.space, _saddle(task), state.x
        fresh = [space.new(), space.new()]
        at = saddle.directions(x, *fresh)
        known = state.transformed or [saddle.transform(each) for each in state.earlier]
        directions, transformed = fresh + state.earlier, [*map(saddle.transform, fresh), *known]
        psi, lengths = restrict(task, x, directions, saddle.restricted(at, transformed))
        if lengths.all():
            tau = self._search(psi, lengths, state)
        else:
            tau = np.array([1, self.beta, 0, 0][: len(directions)])
        space.combine(x, (1, x), *zip(tau, directions, strict=True))
        state.value = state.error = task.constraints.error_across(lengths[1] ** 2)
        kept = 2 if self.looks_back else 0
        space.release(*directions[kept:])
        saddle.release(at, *transformed[kept:])
        state.earlier, state.transformed = directions[:kept], transformed[:kept]

    def _search(self, psi: Derivatives, lengths: np.ndarray, state: SaddleState) -> np.ndarray:
        """Return the step `tau` along each direction: steps 2 and 3 of section IV.

        The search starts from HIO's step, and later from the mean of the recent ones.
        """
        size = len(lengths)
        if state.steps and len(state.steps[0]) != size:
            state.steps, state.inverses = [], []
        if len(state.steps) < REMEMBERED_SEARCHES:
            tau = np.array([1, self.beta, 0, 0][:size])
            inverse = np.diag([0.5, -0.5 * self.beta] * (size // 2))
        else:
            tau, inverse = np.mean(state.steps, axis=0), np.mean(state.inverses, axis=0)
        tau, inverse = search_saddle(psi, lengths, tau, inverse)
        state.steps = [*state.steps, tau][-REMEMBERED_SEARCHES:]
        state.inverses = [*state.inverses, inverse][-REMEMBERED_SEARCHES:]
        return tau


@dataclass(frozen=True)
class SaddleTwoPlanes(SaddlePlane):
    """SO4D, which also searches along the last iteration's directions."""

    vectors: ClassVar[int] = 11
    looks_back: ClassVar[bool] = True


@dataclass(frozen=True)
class SaddleLine(SaddlePlane):
    """SO1D: HIO's direction, and the length (22) at which the next is perpendicular to it."""

    def _search(self, psi: Derivatives, lengths: np.ndarray, state: SaddleState) -> np.ndarray:
        return search_line(psi, self.beta)


def restrict(
    task: Task, x: Vector, directions: list[Vector], misfit: Derivatives
) -> tuple[Derivatives, np.ndarray]:
    """The derivatives of `psi`, the misfit less the energy outside; and the directions' lengths.

    The even directions lie inside the support, and the odd ones outside.
    """
    size, outward = len(directions), directions[1::2]
    pairs = [(d, d) for d in directions] + [(d, v) for d in outward for v in (x, *outward)]
    products = task.space.inner(*pairs)
    table = products[size:].reshape(len(outward), -1)
    slope, gram = np.zeros(size), np.zeros((size, size))
    slope[1::2], gram[1::2, 1::2] = table[:, 0], table[:, 1:]

    def psi(tau: np.ndarray, with_hessian: bool) -> tuple[np.ndarray, np.ndarray]:
        gradient, hessian = misfit(tau, with_hessian)
        return gradient - 2 * (slope + gram @ tau), hessian - 2 * gram

    return psi, np.sqrt(products[:size])


def _saddle(task: Task) -> Saddle:
    if task.constraints.saddle is None:
        raise InputError(
            "The saddle-point methods need a diffraction pattern's measured modulus, the amplitude "
            "misfit, and a complex or real object within a support. Use hio or ppxa."
        )
    return task.constraints.saddle
