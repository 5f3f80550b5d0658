"""The last decisions about the best object: its area, its blur, and whether it is real."""

from dataclasses import replace
from functools import partial

import numpy as np

from distpr.diffraction.search.dealer import Dealer, Found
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

MOST_GROWTH = 9
"""How many steps of area a support may grow by."""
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


def with_fitting_area(
    dealer: Dealer, phaser: Phaser, best: Candidate, values: AllowedValues
) -> Candidate:
    """Return the object in a support that takes in its edges.

    The support grows for as long as the error falls faster than the root of the area rises. That is
    looser than the support at which starts are compared. Collective.
    """
    most, measured = round(LARGEST_SHARE * phaser.size), phaser.pattern.measured.sum()

    def cost(each: Candidate) -> float:
        error = predicted_error(each.error, 2 * len(each.pixels), measured)
        return float(np.hypot(error, RINGING) * np.sqrt(len(each.pixels)))

    def area(of: Candidate, steps: int) -> int:
        """Return a candidate's area in pixels after so many steps of growth, within bounds."""
        return min(max(round(len(of.pixels) / SHRINKING**steps), 1), max(most, len(of.pixels)))

    def refined(*steps: int) -> Found:
        """Return the object in the areas of these steps in turn, by the step."""
        found = continued(phaser, best, values, [area(best, each) for each in steps])
        return dict(zip(steps, found, strict=False))

    def cheapest(outcomes: list[Found]) -> tuple[int, Candidate]:
        return min((pair for each in outcomes for pair in each.items()), key=lambda p: cost(p[1]))

    # All begin from one object, so that the ranks can try them at once. Its own area is reached
    # from a looser one, which frees what was cut off.
    paths = [(-1,), (1, 0), *((each,) for each in range(2, MOST_GROWTH + 1))]
    outcomes = dealer.starts(
        "sizing the support",
        phaser,
        [partial(refined, *each) for each in paths],
        is_enough=lambda found: len(found) > 1 and cheapest(found)[0] < len(found) - 1,
    )
    best = cheapest(outcomes)[1]
    # A flaw in the data can hide what the faint edge gains, so the edge is added in any case.
    field = best.field(phaser.shape)
    lit = int(np.sum(smoothed(field, EDGE_SIGMA) >= FAINT * bulk_level(best.values)))
    is_edge_cut_off = lit > 1.05 * len(best.pixels)  # A smaller gain is not worth another run.
    if is_edge_cut_off:
        wider = [min(lit, area(best, 2))]
        tasks = [lambda: continued(phaser, best, values, wider)[0]]
        return dealer.objects("taking in the edge", phaser, tasks)[0]
    return best


def without_needless_blur(
    dealer: Dealer, phaser: Phaser, best: Candidate, values: AllowedValues, *, is_fixed: bool
) -> Candidate:
    """Return the object under coherent light if that fits about as well, or else with its blur."""
    if best.blur is None:
        return best
    both = best, replace(best, blur=None)
    tasks = [partial(_after_error_reduction, phaser, each, values) for each in both]
    best, coherent = dealer.objects("testing the blur", phaser, tasks)
    gain = CERTAIN_BLUR if is_fixed else WORTHWHILE_BLUR
    return coherent if coherent.error <= gain * best.error else best


def simplest_values(
    dealer: Dealer, phaser: Phaser, best: Candidate, allowed: AllowedValues
) -> tuple[Candidate, AllowedValues]:
    """Return the object as nonnegative or real if that fits about as well, and which it is."""
    if not allowed.is_complex:
        return best, allowed
    # The global phase that makes the values most nearly real, with a positive sum.
    turn = np.exp(-0.5j * np.angle(np.sum(best.values**2)))
    turned = best.values * turn * (1 if np.sum(best.values * turn).real >= 0 else -1)
    kinds, turned_best = (NONNEGATIVE, REAL), replace(best, values=turned)

    def fits(found: list[Candidate]) -> bool:
        return found[-1].error <= WORTHWHILE_PHASE * best.error

    tasks = [partial(_after_error_reduction, phaser, turned_best, each) for each in kinds]
    found = dealer.objects("testing for a real object", phaser, tasks, fits)
    return (found[-1], kinds[len(found) - 1]) if fits(found) else (best, allowed)


def _after_error_reduction(
    phaser: Phaser, candidate: Candidate, values: AllowedValues
) -> Candidate:
    """Return the candidate after error reduction in its own support, keeping to `values`."""
    phaser.y[:] = field = candidate.field(phaser.shape)
    phaser.set_blur(candidate.blur)
    return polished(phaser, field != 0, values, is_fixed=True)
