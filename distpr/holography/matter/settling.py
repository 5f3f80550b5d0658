"""What is settled before an object of one material is fitted on the whole grid."""

from dataclasses import dataclass, field, replace

import numpy as np

from distpr.clock import on_the_clock
from distpr.contest.record import Tried
from distpr.holography.geometry import Setup
from distpr.holography.keys import HolographyKeys
from distpr.holography.matter.candidates import Fitted, Search
from distpr.holography.matter.flats import TERMS
from distpr.holography.matter.ratio import TRIED, Ratio, better_ratio, find_ratio
from distpr.holography.matter.reading import Reading
from distpr.holography.matter.request import padding_for
from distpr.holography.matter.shifts import find_shifts
from distpr.holography.window import Window
from distpr.precision import SINGLE
from distpr.transform.planner import Planner

OVERVIEW = 256
"""The most pixels across the overview on which candidates are fitted."""
LEAST_SHIFT = 0.05
"""In pixels. Planes that seem to be displaced by less are left as they are stated."""


@dataclass(frozen=True)
class Settled:
    """A reading, and how it was found.

    Attributes:
        ratio: delta / beta, if that was fitted.
        tried, doubt: those of the `Search`.
        better_ratio: a delta / beta that fits clearly better than the stated one, if any.
    """

    reading: Reading
    ratio: Ratio | None = None
    tried: list[Tried] = field(default_factory=list)
    doubt: float = 0.0
    better_ratio: float | None = None

    @property
    def ratio_doubt(self) -> float:
        """The share of the phase by which the doubt about the ratio may leave it wrong."""
        if self.better_ratio is not None:
            return abs(self.better_ratio * self.reading.absorption - 1)
        return 0.0 if self.ratio is None else min(self.ratio.spread, 1)


def settle(
    keys: HolographyKeys, setup: Setup, planner: Planner, *, is_automatic: bool
) -> Settled | None:
    """Choose what the keys leave open. A named method has only the ratio chosen. Collective.

    Returns None if no material was stated, and the images do not bear one out.
    """
    planes, stated = len(setup.places), keys.delta_beta
    reading = Reading(
        absorption=1 / (stated if isinstance(stated, float) else TRIED[0]),
        padding=padding_for(keys, setup.spectrum.medium.reach(setup.farthest)),
        shifts=np.zeros((planes, 2)),
        drift=np.zeros((planes, TERMS)),
        is_clear=np.zeros((0, 0), bool),
    )
    if isinstance(stated, float) and not is_automatic and keys.support is None:
        return Settled(reading)
    overview = Window.overview(setup, replace(planner, precision=SINGLE), OVERVIEW)
    if (support := overview.support) is not None:
        reading = reading._replace(is_clear=support.read(0, range(support.frame[0])).T == 0)
    search, best, ratio, better = Search(overview, keys.strength), Fitted(reading), None, None
    with on_the_clock():
        if is_automatic:
            best = search.first_fit(reading, _shifts(keys, setup, planner, reading))
        if is_automatic and support is None:
            best = search.with_clear_sides(best, may_wrap="padding" not in keys.model_fields_set)
        if not isinstance(stated, float):
            ratio = find_ratio(search, best.reading)
            best = search.afresh("the likeliest ratio", best.but(absorption=1 / ratio.value))
            if stated is None and not (ratio.is_determined and search.explains_the_images(best)):
                return None
        elif is_automatic and keys.distinct_distances > 1:
            better = better_ratio(search, best)
        if is_automatic:
            best = search.with_clear_beam(best) if support is None else best
            best = search.with_best_flat(
                best, overview.levels if keys.brightness == "auto" else None
            )
    return Settled(best.reading, ratio, search.tried, search.doubt, better)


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
