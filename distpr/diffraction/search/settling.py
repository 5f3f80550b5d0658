"""The last decisions about the best object: its area, its blur, and whether it is real."""

from dataclasses import replace

import numpy as np

from distpr.diffraction.search.phaser import NONNEGATIVE, REAL, AllowedValues, Phaser
from distpr.diffraction.search.ranking import predicted_error
from distpr.diffraction.search.starts import (
    EDGE_SIGMA,
    Candidate,
    bulk_level,
    continued,
    polished,
    smoothed,
)
from distpr.diffraction.search.survey import LARGEST_SHARE, SHRINKING

MOST_GROWTH = 8
"""How many further steps of area a support may grow by, after the first."""
RINGING = 0.02
"""About the error that the ringing of sharp edges leaves. A support is not grown to hold that."""
FAINT = 0.07
"""The share of the bulk's modulus at which the object's edge ends."""
WORTHWHILE_PHASE = 1.07
"""A phase is kept if it lowers the error by this factor. Its many unknowns always fit some
noise."""
WORTHWHILE_BLUR = 1.01
"""A blur is kept if it lowers the error by this factor. It has only one unknown for each axis."""
CERTAIN_BLUR = 1.2
"""The factor that a blur must gain in a given support. There the full grid may yet reach an exact
fit, which a stray blur would prevent."""


def with_fitting_area(phaser: Phaser, best: Candidate, values: AllowedValues) -> Candidate:
    """Return the object in a support that takes in its edges.

    The support grows for as long as the error falls faster than the root of the area rises. That is
    looser than the support at which starts are compared.
    """
    most, measured = round(LARGEST_SHARE * phaser.size), phaser.pattern.measured.sum()

    def cost(each: Candidate) -> float:
        error = predicted_error(each.error, 2 * len(each.pixels), measured)
        return float(np.hypot(error, RINGING) * np.sqrt(len(each.pixels)))

    def area(of: Candidate, steps: int) -> int:
        """Return a candidate's area in pixels after so many steps of growth, within bounds."""
        return min(max(round(len(of.pixels) / SHRINKING**steps), 1), max(most, len(of.pixels)))

    tried = continued(phaser, best, values, [area(best, steps) for steps in (1, 0, -1)])
    best = min(tried, key=cost)
    for _ in range(MOST_GROWTH if best is tried[0] else 0):
        (looser,) = continued(phaser, best, values, [area(best, 1)])
        if not cost(looser) < cost(best):
            break
        best = looser
    # A flaw in the data can hide what the faint edge gains, so the edge is added in any case.
    field = best.field(phaser.shape)
    lit = int(np.sum(smoothed(field, EDGE_SIGMA) >= FAINT * bulk_level(best.values)))
    is_edge_cut_off = lit > 1.05 * len(best.pixels)  # A smaller gain is not worth another run.
    if is_edge_cut_off:
        (best,) = continued(phaser, best, values, [min(lit, area(best, 2))])
    return best


def without_needless_blur(
    phaser: Phaser, best: Candidate, values: AllowedValues, *, is_fixed: bool
) -> Candidate:
    """Return the object under coherent light if that fits about as well, or else with its blur."""
    if best.blur is None:
        return best
    best, coherent = (
        _after_error_reduction(phaser, each, values) for each in (best, replace(best, blur=None))
    )
    gain = CERTAIN_BLUR if is_fixed else WORTHWHILE_BLUR
    return coherent if coherent.error <= gain * best.error else best


def simplest_values(
    phaser: Phaser, best: Candidate, allowed: AllowedValues
) -> tuple[Candidate, AllowedValues]:
    """Return the object as nonnegative or real if that fits about as well, and which it is."""
    if not allowed.is_complex:
        return best, allowed
    # The global phase that makes the values most nearly real, with a positive sum.
    turn = np.exp(-0.5j * np.angle(np.sum(best.values**2)))
    turned = best.values * turn * (1 if np.sum(best.values * turn).real >= 0 else -1)
    for values in (NONNEGATIVE, REAL):
        simpler = _after_error_reduction(phaser, replace(best, values=turned), values)
        if simpler.error <= WORTHWHILE_PHASE * best.error:
            return simpler, values
    return best, allowed


def _after_error_reduction(
    phaser: Phaser, candidate: Candidate, values: AllowedValues
) -> Candidate:
    """Return the candidate after error reduction in its own support, keeping to `values`."""
    phaser.y[:] = field = candidate.field(phaser.shape)
    phaser.set_blur(candidate.blur)
    return polished(phaser, field != 0, values, is_fixed=True)
