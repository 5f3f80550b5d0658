"""What is settled before an object of one material is fitted on the whole grid."""

from dataclasses import dataclass, field

import numpy as np

from distpr.clock import on_the_clock
from distpr.contest.record import Tried
from distpr.holography.geometry import Setup
from distpr.holography.keys import HolographyKeys
from distpr.holography.matter.candidates import Search
from distpr.holography.matter.flats import TERMS
from distpr.holography.matter.ratio import TRIED, Ratio, find_ratio
from distpr.holography.matter.reading import Reading
from distpr.holography.matter.request import padding_for
from distpr.holography.matter.shifts import find_shifts
from distpr.holography.window import Window
from distpr.transform.planner import Planner

OVERVIEW = 256
"""The most pixels across the overview on which candidates are fitted."""
LEAST_SHIFT = 0.05
"""In pixels. Planes that seem to be displaced by less are left as they are stated."""


@dataclass(frozen=True)
class Settled:
    """A reading, delta / beta if that was fitted, and the candidates that were tried."""

    reading: Reading
    ratio: Ratio | None = None
    tried: list[Tried] = field(default_factory=list)


def settle(keys: HolographyKeys, setup: Setup, planner: Planner, *, is_automatic: bool) -> Settled:
    """Choose what the keys leave open. A named method has only the ratio chosen. Collective."""
    planes, is_stated = len(setup.places), isinstance(keys.delta_beta, float)
    reading = Reading(
        absorption=1 / (float(keys.delta_beta or 0) if is_stated else TRIED[0]),
        padding=padding_for(keys, setup.spectrum.medium.reach(setup.farthest)),
        shifts=np.zeros((planes, 2)),
        drift=np.zeros((planes, TERMS)),
        is_clear=np.zeros((0, 0), bool),
    )
    if is_stated and not is_automatic and keys.support is None:
        return Settled(reading)
    overview = Window.overview(setup, planner, OVERVIEW)
    if overview.support is not None:
        is_clear = overview.support.read(0, range(overview.support.frame[0])).T == 0
        reading = reading._replace(is_clear=is_clear)
    search, ratio = Search(overview, keys.strength), None
    with on_the_clock():
        if is_automatic:
            best = search.first_fit(reading, _shifts(keys, setup, planner, reading))
            if keys.support is None:
                best = search.with_clear_sides(
                    best, may_wrap="padding" not in keys.model_fields_set
                )
            reading = best.reading
        if not is_stated:
            ratio = find_ratio(search, reading)
            reading = reading._replace(absorption=1 / ratio.value)
        if is_automatic:
            best = (
                best
                if is_stated
                else search.hold(
                    "the ratio", {"fitted": best._replace(reading=reading)}, search.learnt
                )[0].state
            )
            levels = overview.levels if keys.brightness == "auto" else None
            reading = search.with_even_beam(best, levels).reading
    return Settled(reading, ratio, search.tried)


def _shifts(
    keys: HolographyKeys, setup: Setup, planner: Planner, reading: Reading
) -> np.ndarray | None:
    """Return the shifts that the planes seem to have, as a reading holds them; or None."""
    if keys.shift is not None or len(setup.places) == 1:
        return None
    window = Window.of(setup, planner)
    shifts = planner.comm.on_root(lambda: find_shifts(window, reading.absorption))
    shifts *= window.medium.pixel / setup.medium.pixel
    return shifts / keys.shape if abs(shifts).max() > LEAST_SHIFT else None
