"""The support: as given, from the autocorrelation, and under shrinkwrap."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from distpr.diffraction.keys import ShrinkwrapRule
from distpr.diffraction.search.starts import EDGE_SIGMA
from distpr.errors import InputError
from distpr.fitting.objective import ProjectedTerm
from distpr.parallel.space import SlabSpace
from distpr.schema.stacks import Stack
from distpr.transform.grid import GridTransform

AUTOCORRELATION_THRESHOLD = 0.04
"""The share of the autocorrelation's peak that bounds a first support, as in Marchesini et al."""
NARROWING = 0.995
"""What each iteration multiplies the excess of shrinkwrap's sigma over its final value by."""
IGNORED_BITS = 15
"""The low bits of a single-precision modulus that a histogram ignores. The other 16 tell levels
apart to 0.4%."""


def read_rows(stack: Stack, transform: GridTransform, out: np.ndarray) -> None:
    """Fill this rank's rows from an array on the grid. NaN counts as zero."""
    height = transform.shape[-2]
    with transform.comm.together():
        for rows, place in transform.rows.pieces(transform.shape[-1]):
            parts = [
                stack.read(
                    z, range(max(rows.start - z * height, 0), min(rows.stop - z * height, height))
                )
                for z in range(rows.start // height, (rows.stop - 1) // height + 1)
            ]
            values = np.nan_to_num(np.concatenate(parts), posinf=0, neginf=0)
            out[place] = values.real if out.dtype.kind == "f" else values


def given_support(stack: Stack, transform: GridTransform) -> np.ndarray:
    """Return this rank's rows of a user's support, which must not be empty. Collective."""
    support = np.empty((len(transform.rows.mine), transform.shape[-1]), bool)
    read_rows(stack, transform, support)
    if not transform.rows.total(support.sum(axis=1)):
        raise InputError(
            f"The support is empty: every pixel of {stack.name} is 0. It must be nonzero where "
            'the object may lie. Or write support = "auto".'
        )
    return support


def autocorrelation_support(
    space: SlabSpace, transform: GridTransform, amplitudes: np.ndarray
) -> np.ndarray:
    """Return a first support: where the autocorrelation, centred on the grid, is not faint."""
    support = np.zeros((len(transform.rows.mine), transform.shape[-1]), bool)
    x = space.combine(space.new())

    def intensity(block: np.ndarray, start: int, stop: int) -> None:
        pairs = zip(transform.frequencies(start, stop), transform.shape, strict=True)
        ramp = reduce(np.multiply, (np.exp(-2j * np.pi * f * (n // 2)) for f, n in pairs))
        block[: stop - start, : transform.depth] = np.maximum(amplitudes[start:stop], 0) ** 2 * ramp

    transform.send(x, None)
    transform.alter(intensity)
    transform.add_back(x, None, 1.0)
    _threshold(transform, x, AUTOCORRELATION_THRESHOLD, support)
    space.release(x)
    return support


def _threshold(transform: GridTransform, x: np.ndarray, share: float, out: np.ndarray) -> None:
    """Mark in `out` where the modulus of `x` reaches a share of its peak.

    The brightest pixel always passes. If there is none, the mask stays as it is.
    """
    values = transform.values(x)
    places = [place for _, place in transform.rows.pieces(values.shape[1])]
    own = np.max([0, *(abs(values[place]).max() for place in places)])
    if 0 < (peak := np.max(transform.comm.gather_all(own))) < np.inf:
        for place in places:
            out[place] = abs(values[place]) >= share * peak


def smooth_modulus(space: SlabSpace, transform: GridTransform, x: np.ndarray, sigma: float) -> None:
    """Replace `x` by its modulus, blurred by a Gaussian of `sigma` pixels."""
    values = transform.values(x)
    for _, place in space.rows.pieces(space.width):
        values[place] = abs(values[place])

    def blur(block: np.ndarray, start: int, stop: int) -> None:
        for f in transform.frequencies(start, stop):
            factor = np.exp(-2 * (np.pi * sigma * f) ** 2).astype(space.precision.real)
            block[: stop - start, : transform.depth] *= factor

    transform.send(x, None)
    transform.alter(blur)
    transform.add_back(space.combine(x), None, 1.0)


def keep_brightest(transform: GridTransform, x: np.ndarray, area: int, out: np.ndarray) -> None:
    """Mark about the `area` brightest pixels, and at least those.

    The level comes from a histogram of the moduli's leading bits, which are in the order of the
    moduli. Counts add up exactly, so it does not depend on the ranks.
    """
    values, counts = transform.values(x), np.zeros(1 << (31 - IGNORED_BITS), int)
    places = [place for _, place in transform.rows.pieces(values.shape[1])]

    def levels(place: slice) -> np.ndarray:
        return np.nan_to_num(abs(values[place]).astype(np.float32)).view(np.int32) >> IGNORED_BITS

    for place in places:
        counts += np.bincount(levels(place).ravel(), minlength=counts.size)
    brighter = np.cumsum(transform.comm.sum(counts)[::-1])
    least = counts.size - 1 - np.searchsorted(brighter, area)
    if least > 0:
        for place in places:
            out[place] = levels(place) >= least


@dataclass(frozen=True)
class SupportRule:
    """Shrinkwrap, as in Marchesini et al., Phys. Rev. B 68 (2003) 140101.

    The support becomes the bright part of the blurred modulus of `P_M x`, the projection onto the
    pattern. That is the part above a threshold; or, once a search has settled the area, so much of
    it.
    """

    rule: ShrinkwrapRule
    space: SlabSpace
    transform: GridTransform
    modulus: ProjectedTerm
    support: np.ndarray

    def refine(self, x: np.ndarray, iteration: int, area: int | None) -> None:
        """Redraw the support if that is due, by the threshold or else with `area` pixels."""
        rule, space, transform = self.rule, self.space, self.transform
        if iteration == 0 or iteration % rule.every:
            return
        y = space.combine(space.new(), (1, x))
        self.modulus.add_move(x, y, 1.0)
        if area is None:
            sigma = rule.final_sigma + (rule.sigma - rule.final_sigma) * NARROWING**iteration
            smooth_modulus(space, transform, y, sigma)
            _threshold(transform, y, rule.threshold, self.support)
        else:
            smooth_modulus(space, transform, y, EDGE_SIGMA)
            keep_brightest(transform, y, area, self.support)
        space.release(y)
