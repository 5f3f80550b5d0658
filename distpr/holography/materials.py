"""Telling from the data whether an object only absorbs, only delays, or at least adds no light."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from distpr.fitting.priors import Material
from distpr.holography.annealing import (
    ROUNDS,
    Estimate,
    anneal,
    clear_beam,
    firmer,
    grow,
    iterate,
    outline,
)
from distpr.holography.focus import Range, focused
from distpr.holography.planes import Planes

TRIAL_ITERATIONS = 25
RISE_OF_COST, RISE_OF_SAVING, NEGLIGIBLE_RISE = 0.1, 0.05, 0.002
"""A material is adopted if it raises the cost by less than the first share of that cost, and the
second of what the object saves against a clear beam. A true one only keeps some noise from being
fitted. Short runs differ by the third share of the saving even without noise."""
HOPELESS_RISE = 0.25
"""Of the saving. No nearby focus would make up for so much."""
SUSPECT_GAIN = 0.01
"""Of `Outline.gain`. Noise and ringing give a thin object in focus less than this."""


@dataclass(frozen=True, order=True)
class _Trial:
    """The best fit with one material, and where that puts the planes. They sort by their cost."""

    cost: float
    estimate: Estimate = field(compare=False)
    places: np.ndarray = field(compare=False)


def with_strictest_material(planes: Planes, start: Estimate, search: Range | None) -> Estimate:
    """The fit with the narrowest material that costs about as little as a free wave.

    Each material finds its own focus, for a smooth phase object is smallest a little out of focus.
    """
    origin, firm = planes.places, firmer(start)

    def trial(material: Material, hopeless: float, *, afresh: bool = False) -> _Trial:
        planes.move_to(origin)
        believing = replace(firm, belief=replace(firm.belief, material=material))
        if afresh:
            grown = grow(planes, clear_beam(planes, believing.belief), is_convex=False)
            believing = replace(believing, x=grown.x, level=grown.level)
        estimate = iterate(planes, believing, TRIAL_ITERATIONS)
        if estimate.value < hopeless:
            estimate = focused(planes, estimate, search)
        return _Trial(estimate.value, estimate, planes.places)

    free = trial("any", hopeless=math.inf)
    saving = planes.cost_of_nothing - free.cost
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
    estimate = firmer(estimate) if chosen is free else estimate
    return anneal(planes, focused(planes, estimate, search, spacings=0.1), ROUNDS)
