"""Terms combined: as a weighted objective for descent, and as sets for projection."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from distpr.parallel.space import SlabSpace
from distpr.problems.terms import Sweep, Term, term_totals
from distpr.solvers.interfaces import Evaluation


class Residuals:
    """Turns the images' squared residuals into the error, and counts how often."""

    def __init__(self, norms: np.ndarray) -> None:
        self.norms = norms
        self.evaluations = 0

    def error(self, squared: np.ndarray) -> float:
        self.evaluations += 1
        return float(np.sqrt(squared.sum() / self.norms.sum()))


@dataclass(frozen=True)
class WeightedMisfit:
    """Luke, Burke and Lyon's (68), `sum of beta J / 2` over the terms, with betas that sum to 1.

    With a `floor` c it is their extended least squares (78) instead, up to constants:
    `sum of beta c ln(1 + J / c) / 2`, in which a term that fits badly loses weight.
    """

    space: SlabSpace
    parts: Sequence[tuple[Term, Sweep]]
    """The images come last."""
    residuals: Residuals
    floor: float | None = None

    def evaluate(self, x: np.ndarray, gradient: np.ndarray) -> Evaluation:
        terms = [term for term, _ in self.parts]
        betas = np.array([term.weight for term in terms]) / sum(term.weight for term in terms)
        weights = betas.copy()
        self.space.combine(gradient)
        for index, (term, sweep) in enumerate(self.parts):
            term.apply(sweep, x)
            if self.floor is not None:
                weights[index] /= 1 + term.lines.total(term.sums[0]) / self.floor
            term.add_back(gradient, weights[index])
        misfits, squared = term_totals(terms)
        if self.floor is not None:
            misfits = self.floor * np.log1p(misfits / self.floor)
        error = self.residuals.error(squared[-len(self.residuals.norms) :])
        return Evaluation(float((betas * misfits).sum() / 2), error, float(weights.sum()))


@dataclass(frozen=True)
class ProjectedTerm:
    """The set of fields that fit a term exactly."""

    term: Term
    sweep: Sweep

    @property
    def weight(self) -> float:
        return self.term.weight

    def add_move(self, x: np.ndarray, out: np.ndarray, factor: float) -> None:
        self.term.apply(self.sweep, x)
        self.term.add_back(out, -factor)


@dataclass(frozen=True)
class ProjectedTerms:
    prior: ProjectedTerm | None
    measurements: Sequence[ProjectedTerm]
    residuals: Residuals

    def last_error(self) -> float:
        return self.residuals.error(term_totals([each.term for each in self.measurements])[1])
