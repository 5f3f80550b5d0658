"""Telling from the data whether an object only absorbs, only delays, or at least adds no light."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from distpr.contest.record import Tried
from distpr.fitting.priors import Material
from distpr.holography.annealing import (
    ROUNDS,
    Estimate,
    anneal,
    anneal_from_beam,
    clear_beam,
    iterate,
    outline,
    with_stronger_prior,
)
from distpr.holography.focus import Range, focused
from distpr.holography.planes import Planes
from distpr.holography.trials import rows_of

TRIAL_ITERATIONS = 25
"""Iterations under each material. More would compare them more surely, at the cost of time."""
RISE_OF_COST = 0.1
"""A material is adopted if it raises the cost by less than this share. A true one only keeps some
noise from being fitted."""
RISE_OF_SAVING = 0.05
"""The rise must also be under this share of the saving: what the object gains over a clear beam."""
NEGLIGIBLE_RISE = 0.002
"""This share of the saving is always allowed, since short runs differ by it even without noise."""
HOPELESS_RISE = 0.25
"""A material that loses this share of the saving is not refocused: that could not make up for
it."""
SUSPECT_GAIN = 0.01
"""The `Outline.gain` above which a free wave is doubted. Noise and ringing give a thin object in
focus less than this."""


@dataclass(frozen=True, order=True)
class _Trial:
    """The best fit with one material, and where that puts the planes. They sort by their cost."""

    cost: float
    estimate: Estimate = field(compare=False)
    places: np.ndarray = field(compare=False)


def with_strictest_material(
    planes: Planes, start: Estimate, search: Range | None, tried: list[Tried]
) -> Estimate:
    """Return the fit with the narrowest material that costs about as little as a free wave.

    The planes are left at its focus. Each material finds its own, for a smooth phase object is
    smallest a little out of focus. Each gets a row in `tried`.
    """
    origin, firm = planes.places, with_stronger_prior(start)

    def trial(material: Material, hopeless: float, *, afresh: bool = False) -> _Trial:
        """Fit one material, `afresh` from a clear beam. Refocus it if it costs under `hopeless`."""
        planes.move_to(origin)
        constrained = replace(firm, choice=replace(firm.choice, material=material))
        if afresh:
            grown = anneal_from_beam(
                planes, clear_beam(planes, constrained.choice), is_convex=False
            )
            constrained = replace(constrained, x=grown.x, level=grown.level)
        estimate = iterate(planes, constrained, TRIAL_ITERATIONS)
        if estimate.value < hopeless:
            estimate = focused(planes, estimate, search)
        tried.extend(rows_of("materials", {material + ", afresh" * afresh: estimate.value}))
        return _Trial(estimate.value, estimate, planes.places)

    free = trial("any", hopeless=math.inf)
    saving = planes.clear_beam_cost - free.cost
    rise = np.clip(RISE_OF_COST * free.cost, NEGLIGIBLE_RISE * saving, RISE_OF_SAVING * saving)
    most, hopeless = free.cost + rise, free.cost + HOPELESS_RISE * saving
    found = min(trial("pure-absorption", hopeless), trial("pure-phase", hopeless))
    if found.cost > most:
        found = trial("no-gain", hopeless)
    if found.cost > most or outline(planes, free.estimate).gain > SUSPECT_GAIN:
        # The free wave may have lost a broad phase, which a material keeps if it holds throughout.
        pure = trial("pure-phase", hopeless, afresh=True)
        found = min(found, trial("no-gain", hopeless, afresh=True))
        found = pure if pure.cost <= min(found.cost + rise, most) else found
    chosen = found if found.cost <= most else free
    planes.move_to(chosen.places)
    estimate = anneal(planes, chosen.estimate, ROUNDS)
    # A material ties the focus down by itself, and a weaker prior then biases it less.
    estimate = with_stronger_prior(estimate) if chosen is free else estimate
    return anneal(planes, focused(planes, estimate, search, spacings=0.1), ROUNDS)
