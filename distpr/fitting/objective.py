"""Terms combined: as a weighted objective for descent, and as sets for projection."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import cast

import numpy as np

from distpr.fitting.plane_sharing import PlaneSharing, plane_sweep
from distpr.fitting.terms import ImageTerm, ModulusTerm, Sweep, Sweeps, Term, term_totals
from distpr.parallel.space import SlabSpace
from distpr.solvers.interfaces import Blend, ConstraintSet, Evaluation, Product, Saddle
from distpr.transform.pipeline import Pipeline


class Residuals:
    """Turns the images' squared residuals into the error, and counts how often."""

    def __init__(self, norms: np.ndarray) -> None:
        self.norms = norms
        self.evaluations = 0

    def error(self, squared: np.ndarray) -> float:
        """Return the relative amplitude residual, from each image's sum of squares."""
        self.evaluations += 1
        return float(np.sqrt(squared.sum() / self.norms.sum()))


def _add_swept(
    terms: Sequence[tuple[Term, Sweep, float]],
    x: np.ndarray,
    out: np.ndarray,
    sharing: PlaneSharing | None,
) -> None:
    """`Term.add_swept` for each term, with the images all at once where they can be shared."""
    images = []
    for term, sweep, factor in terms:
        if sharing is not None and isinstance(term, ImageTerm):
            images.append((term, sweep, factor))
        else:
            term.add_swept(sweep, x, out, factor)
    if sharing is not None:
        sharing.add_swept(images, x, out)


@dataclass(frozen=True)
class WeightedMisfit:
    """The weighted sum of the terms' misfits. Implements `solvers.interfaces.Objective`.

    It is Luke, Burke and Lyon's (68), `sum of beta J / 2` over the terms, with betas that sum to 1.

    With a `floor` c it is their extended least squares (78) instead, up to constants:
    `sum of beta c ln(1 + J / c) / 2`, in which a term that fits badly loses weight.
    """

    space: SlabSpace
    parts: Sequence[tuple[Term, Sweeps]]
    """The images come last."""
    residuals: Residuals
    floor: float | None = None
    sharing: PlaneSharing | None = None

    @property
    def _betas(self) -> np.ndarray:
        weights = np.array([term.weight for term, _ in self.parts])
        return weights / weights.sum()

    def evaluate(self, x: np.ndarray, gradient: np.ndarray) -> Evaluation:
        terms = [term for term, _ in self.parts]
        betas, weights = self._betas, self._betas
        self.space.combine(gradient)
        if self.floor is None:
            swept = [
                (term, sweeps.gradient, w)
                for (term, sweeps), w in zip(self.parts, weights, strict=True)
            ]
            _add_swept(swept, x, gradient, self.sharing)
        else:
            for index, (term, sweeps) in enumerate(self.parts):
                term.apply(sweeps.gradient, x)
                weights[index] /= 1 + term.lines.total(term.sums[0]) / self.floor
                term.add_back(gradient, weights[index])
        misfits, squared = term_totals(terms)
        if self.floor is not None:
            misfits = self.floor * np.log1p(misfits / self.floor)
        error = self.residuals.error(squared[-len(self.residuals.norms) :])
        return Evaluation(float((betas * misfits).sum() / 2), error, float(weights.sum()))

    @contextmanager
    def hessian(self, x: np.ndarray) -> Iterator[Product]:
        """Yield the product with the terms' Hessians, less a few matrices `factor v v^T`."""
        space, weights = self.space, self._betas
        hessians, rank_ones = [], []
        for index, (term, sweeps) in enumerate(self.parts):
            if self.floor is not None:
                term.apply(sweeps.gradient, x)
                total, gradient = self.floor + term.lines.total(term.sums[0]), space.new()
                term.add_back(space.combine(gradient), 1.0)
                weights[index] *= self.floor / total
                rank_ones.append((2 * weights[index] / total, gradient))
            hessians.append(term.hessian_at(sweeps, x))
            if (vector := hessians[-1].rank_one) is not None:
                rank_ones.append((weights[index], vector))

        def product(direction: np.ndarray, out: np.ndarray) -> None:
            shares = space.inner(*((v, direction) for _, v in rank_ones))
            space.combine(out, *((-f * s, v) for (f, v), s in zip(rank_ones, shares, strict=True)))
            for hessian, weight in zip(hessians, weights, strict=True):
                hessian.add_product(direction, out, weight)

        yield product
        space.release(*(vector for _, vector in rank_ones))


@dataclass(frozen=True)
class ProjectedTerm:
    """The set of fields that fit a term exactly."""

    term: Term
    sweep: Sweep

    @property
    def weight(self) -> float:
        return self.term.weight

    def add_move(self, x: np.ndarray, out: np.ndarray, factor: float) -> None:
        self.term.add_swept(self.sweep, x, out, -factor)


@dataclass(frozen=True)
class ProjectedTerms:
    """The terms as sets to project onto. Implements `solvers.interfaces.Constraints`."""

    prior: ConstraintSet | None
    measurements: Sequence[ProjectedTerm]
    residuals: Residuals
    fused: Callable[[np.ndarray, Blend], float] | None = None
    saddle: Saddle | None = None
    sharing: PlaneSharing | None = None

    def add_moves(self, x: np.ndarray, out: np.ndarray, factor: float) -> None:
        terms = [(each.term, each.sweep, -factor * each.weight) for each in self.measurements]
        _add_swept(terms, x, out, self.sharing)

    def last_error(self) -> float:
        return self.residuals.error(term_totals([each.term for each in self.measurements])[1])

    def error_across(self, squared_gap: float) -> float:
        left = term_totals([each.term for each in self.measurements])[0]
        return self.residuals.error(np.append(left, squared_gap))


@dataclass(frozen=True)
class ChainedTerms(ProjectedTerms):
    """Images on one pipeline, and a fixed modulus. Also implements `solvers.interfaces.Chained`.

    That modulus is restored row by row, so one pass over the rows ends an image's projection, makes
    the prior's, and begins the next image's.
    """

    prior: ProjectedTerm
    pipeline: Pipeline = field(kw_only=True)

    def move_in_turn(self, x: np.ndarray, factor: float) -> None:
        planes = [
            plane_sweep(cast(ImageTerm, each.term), each.sweep, -factor * each.weight)
            for each in self.measurements
        ]
        modulus = cast(ModulusTerm, self.prior.term)
        restore = modulus.by_rows(self.prior.sweep, x, -factor * modulus.weight)
        self.pipeline.sweep_in_turn(x, x, planes, then=restore)
