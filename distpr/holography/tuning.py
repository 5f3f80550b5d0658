"""Choosing from the data the prior, its strength, the padding and the focus."""

import math
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from distpr.fitting.priors import Material
from distpr.holography.annealing import Belief, Estimate, anneal, clear_beam, iterate
from distpr.holography.focus import Focus, Scan, refine_focus, scan_distances
from distpr.holography.keys import MATERIALS, HolographyKeys
from distpr.holography.planes import Planes
from distpr.holography.window import Window
from distpr.schema.settings import Settings
from distpr.schema.stacks import centred
from distpr.solvers.recipe import parse_recipe

PADDING = 1.5
"""Where fringes cross the frame's edges. It keeps those of one edge from the opposite one."""
ROUNDS = 3
"""Of annealing, in each of its stages."""
TRIAL_ITERATIONS = 25
FIRMER = 3.0
"""Materials and distances are compared under a prior this much stronger than the final one. That
one lets some noise through, so whatever leaves the wave more freedom would gain by fitting it."""
MOST_OCCUPANCY = 0.4
"""Of a sparse object. It has two unknowns for each sample, and a hologram one number."""
CLEAR_OF_NOISE = 4.0
"""A sample is occupied if it is this many times the scatter off the level."""
RISE_OF_COST, RISE_OF_SIGNAL = 0.1, 0.05
"""A material is adopted if it raises the cost by less than these shares of that cost and of the
holograms' contrast. A true one only keeps some noise from being fitted."""


@dataclass(frozen=True)
class PriorRequest:
    """What the keys and the method ask for.

    Attributes:
        stated: the priors to use, or None to have them chosen.
        is_automatic: whether the method is `auto`, whose gradual start allows a knee.
    """

    stated: Belief | None
    is_automatic: bool

    @classmethod
    def of(cls, keys: HolographyKeys, settings: Settings) -> "PriorRequest | None":
        """None for no prior at all."""
        is_automatic = any(step.name == "auto" for step in parse_recipe(settings.method))
        data_falls_short = keys.distinct_distances < 3 or keys.binning > 1
        names = keys.prior or ["auto" if is_automatic and data_falls_short else "none"]
        if names == ["none"] and keys.support is None:
            return None
        material = next((name for name in names if name in MATERIALS), "any")
        stated = Belief(
            is_sparse="sparsity" in names,
            is_piecewise_flat="total-variation" in names,
            material=cast(Material, material),
            strength=keys.strength,
        )
        return cls(None if names == ["auto"] else stated, is_automatic)


@dataclass(frozen=True)
class Tuning:
    """What the window has shown.

    Attributes:
        estimate: in the units of the whole frame. Its wave is on the window's grid.
        focus: if that was sought.
    """

    estimate: Estimate
    padding: float
    focus: Focus | None


def tune(
    window: Window,
    stated: Belief | None,
    *,
    strength: float,
    padding: float | None,
    search: tuple[float, float] | None,
) -> Tuning:
    """Without a `padding` that is chosen too. `search` holds the first plane's distance."""
    # A window cuts through fringes, and so may the frame. The focus must not suffer from that.
    must_pad = padding is None or not window.is_whole
    planes = window.load(max(padding or 1, PADDING) if must_pad else cast(float, padding))
    belief = Belief(is_sparse=True, is_piecewise_flat=True, strength=strength)
    if stated is not None and (search is None or stated.is_sparse or stated.is_piecewise_flat):
        belief = stated
    estimate = clear_beam(planes, belief)
    scan = search and scan_distances(planes, estimate, search)
    lens = _Focusing(search, scan)

    estimate = lens.refine(planes, anneal(planes, estimate, ROUNDS), spacings=0.5)
    if padding is None and window.is_whole:
        planes, estimate = _with_least_padding(window, planes, estimate)
    estimate = anneal(planes, replace(estimate, is_convex=False), ROUNDS)
    estimate = anneal(planes, lens.refine(planes, _firmer(estimate), spacings=0.25), ROUNDS)
    if stated is None and occupancy(planes, estimate) > MOST_OCCUPANCY:
        dense = clear_beam(planes, replace(belief, is_sparse=False))
        estimate = anneal(planes, dense, 2 * ROUNDS)
    elif stated is None:
        estimate = _with_strictest_material(planes, estimate, lens)
    elif stated != belief:
        estimate = replace(estimate, belief=stated)

    scale = planes.measurements.unit * window.binning
    estimate = replace(
        estimate,
        x=planes.space.combine(estimate.x, (scale, estimate.x)),
        level=scale * estimate.level,
        scatter=scale * estimate.scatter,
    )
    is_padded = planes.spectrum.axes[0].period > planes.spectrum.shape[0]
    found = scan and Focus(float(planes.places[0, 0]), scan)
    return Tuning(estimate, padding or (PADDING if is_padded else 1.0), found)


@dataclass(frozen=True)
class _Focusing:
    """Refines the focus if that is sought, and otherwise leaves all as it is."""

    search: tuple[float, float] | None
    scan: Scan | None

    def refine(self, planes: Planes, estimate: Estimate, *, spacings: float) -> Estimate:
        if self.search is None or self.scan is None:
            return estimate
        return refine_focus(planes, estimate, spacings * self.scan.spacing, self.search)


def _firmer(estimate: Estimate) -> Estimate:
    return replace(estimate, scatter=FIRMER * estimate.scatter)


def _with_least_padding(window: Window, padded: Planes, start: Estimate) -> tuple[Planes, Estimate]:
    """No padding, unless it lowers the cost of an equal run from a clear beam."""
    plain = replace(window, places=padded.places).load(1.0)
    padded_end, plain_end = (
        iterate(each, replace(start, x=each.plane_wave(start.level)), 2 * TRIAL_ITERATIONS)
        for each in (padded, plain)
    )
    return (padded, padded_end) if padded_end.value < plain_end.value else (plain, plain_end)


def _with_strictest_material(planes: Planes, start: Estimate, lens: _Focusing) -> Estimate:
    """Each material finds its own focus: a smooth phase object is smallest a little out of focus."""
    origin, firm = planes.places, _firmer(start)

    def trial(material: Material, hopeless: float) -> tuple[Estimate, np.ndarray]:
        planes.move_to(origin)
        believing = replace(firm, belief=replace(firm.belief, material=material))
        estimate = iterate(planes, believing, TRIAL_ITERATIONS)
        if estimate.value < hopeless:
            estimate = lens.refine(planes, estimate, spacings=0.25)
        return estimate, planes.places

    free = trial("any", math.inf)
    cost, saved = free[0].value, planes.cost_of_nothing - free[0].value
    most = cost + min(RISE_OF_COST * cost, RISE_OF_SIGNAL * saved)
    hopeless = cost + saved / 4  # No nearby focus would make up for so much.
    pure = trial("pure-absorption", hopeless), trial("pure-phase", hopeless)
    found = min(pure, key=lambda each: each[0].value)
    if found[0].value > most:
        found = trial("no-gain", hopeless)
    estimate, places = found if found[0].value <= most else free
    planes.move_to(places)
    estimate = anneal(planes, estimate, ROUNDS)
    if estimate.belief.material == "any":
        return estimate
    # A material ties the focus down by itself, and a weaker prior then biases it less.
    return anneal(planes, lens.refine(planes, estimate, spacings=0.25), ROUNDS)


def occupancy(planes: Planes, estimate: Estimate) -> float:
    """The share of the frame on which the wave differs from the clear beam."""
    plane = planes.object_plane
    grid = plane.pipeline.y.outputs, plane.pipeline.x.outputs
    rows, columns = map(centred, planes.spectrum.shape, grid)
    departures = abs(plane.wave(estimate.x)[:, rows.start : rows.stop] - estimate.level)
    counts = (departures > CLEAR_OF_NOISE * estimate.scatter).sum(axis=1)
    in_frame = np.isin(plane.lines.mine, columns)
    return float(plane.lines.total(counts * in_frame * 1.0)) / (len(rows) * len(columns))
