"""Parts of the data that can be left out in turn, to see how well the rest predicts them."""

from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from distpr.wavefront.chain.chain import Chain, Estimate
from distpr.wavefront.chain.normal_equations import Cells, Quadratic, dense, solve, with_diagonal
from distpr.wavefront.geometry.framing import LEAST_FIELD, Framing

QUADRANTS = 4
MOST_FOLDS = 32
"""So many give a jackknife's error bar to an eighth. Each costs a solve."""
LEAVE_OUT_RIDGE = 1e-6
"""A share of the Hessian's diagonal. It holds an unknown that only the left-out fold determines."""


def fold_numbers(framing: Framing) -> np.ndarray:
    """Return the fold of each `[stamp, cell]`. With many sources, each source is a fold.

    Otherwise a fold has one quadrant of each stamp, which turns from plane to plane. It is large,
    so that an error of the model in it is not simply repeated next door.
    """
    if framing.source_count >= LEAST_FIELD:
        return framing.sources[:, None]
    return (np.arange(QUADRANTS) + np.arange(len(framing.cuts))[:, None]) % QUADRANTS


@dataclass(frozen=True)
class Folds:
    """The misfit near an estimate, by the `wanted` unknowns. Masks are over all unknowns.

    Attributes:
        whole: of all the data, with the priors.
        parts: of each fold, without them.
        lowest, highest: the steps that reach the bounds.
    """

    wanted: np.ndarray
    cells: Cells
    whole: Quadratic
    parts: list[Quadratic]
    lowest: np.ndarray
    highest: np.ndarray

    @classmethod
    def about(
        cls, draft: Chain, estimate: Estimate, wanted: np.ndarray, most: int = MOST_FOLDS
    ) -> "Folds":
        """Linearise the misfit at an estimate. Folds beyond the `most` are merged with others."""
        parameters = draft.instrument.parameters
        numbers = fold_numbers(draft.instrument.framing) % most
        cells = draft.linearise(estimate, wanted, quadrants=numbers.shape[1] > 1)
        parts = [cells.total(numbers[cells.numbers] == fold) for fold in range(numbers.max() + 1)]
        data = Quadratic(*(reduce(add, each) for each in zip(*parts, strict=True)))
        values = estimate.values[wanted]
        whole = data.with_prior(parameters.prior[wanted], values - parameters.default[wanted])
        room = parameters.lower[wanted] - values, parameters.upper[wanted] - values
        return cls(wanted, cells, whole, parts, *room)

    def matrix(self, free: np.ndarray) -> np.ndarray:
        """Return the data's Hessian by the free unknowns."""
        return dense(reduce(add, (part.of(free[self.wanted]).hessian for part in self.parts)))

    def movable(self, free: np.ndarray) -> np.ndarray:
        """Return a mask among the wanted: the free unknowns that no step pushes against a bound."""
        own = free[self.wanted].copy()
        while True:
            step = np.zeros(own.size)
            step[own] = -solve(*self.whole.of(own))
            at_lower, at_upper = self.lowest > -1e-9, self.highest < 1e-9
            is_held = (at_lower & (step < 0)) | (at_upper & (step > 0))
            if not is_held.any():
                return own
            own &= ~is_held

    def steps(self, own: np.ndarray) -> np.ndarray:
        """Return the best step without each fold, `[fold, unknown]`. `own` masks the wanted."""
        whole = self.whole.of(own)
        ridge = LEAVE_OUT_RIDGE * whole.hessian.diagonal()
        rests = (whole.less(part.of(own)) for part in self.parts)
        return np.array(
            [-solve(with_diagonal(rest.hessian, ridge), rest.gradient) for rest in rests]
        )

    def step(self, free: np.ndarray) -> np.ndarray:
        """Return the step of the wanted unknowns to the best fit of all the data."""
        own, step = self.movable(free), np.zeros(self.wanted.sum())
        step[own] = -solve(*self.whole.of(own))
        return step

    def gain(self, free: np.ndarray) -> float:
        """Return the chi-square that `step` gains."""
        return -2 * self.whole.change(self.step(free))

    def loss_without(self, dropped: np.ndarray, free: np.ndarray, values: np.ndarray) -> float:
        """Return the chi-square lost if the `dropped` unknowns were zero and the rest refitted."""
        step, own = self.step(free), self.movable(free)
        is_dropped = dropped[self.wanted][own]
        offsets = (
            np.maximum(step, self.lowest)[own][is_dropped] + values[self.wanted][own][is_dropped]
        )
        columns = solve(self.whole.of(own).hessian, np.eye(own.sum())[:, is_dropped])
        return float(offsets @ np.linalg.solve(columns[is_dropped], offsets))

    def left_out_change(self, free: np.ndarray) -> float:
        """Return the misfit's change when each fold is predicted by a fit to the others."""
        own = self.movable(free)
        return sum(
            part.of(own).change(step)
            for part, step in zip(self.parts, self.steps(own), strict=True)
        )
