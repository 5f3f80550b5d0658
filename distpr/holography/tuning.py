"""Choosing from the data the prior, its strength, the padding and the focus."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from typing import Any, cast

from distpr.clock import on_the_clock
from distpr.contest.record import Tried
from distpr.fitting.priors import Material
from distpr.holography.annealing import (
    ROUNDS,
    Estimate,
    PriorChoice,
    anneal,
    anneal_from_beam,
    clear_beam,
    iterate,
    outline,
    with_stronger_prior,
)
from distpr.holography.depths import depth_of_residual
from distpr.holography.focus import (
    Focus,
    Range,
    Scan,
    focused,
    scan_distances,
    sharpness,
    spacing_margin,
)
from distpr.holography.keys import MATERIALS, HolographyKeys
from distpr.holography.materials import with_strictest_material
from distpr.holography.planes import Planes
from distpr.holography.readings import best_padding, ranked_priors
from distpr.holography.trials import PADDING, rows_of
from distpr.holography.window import Window
from distpr.schema.settings import Settings
from distpr.solvers.milestones import milestone
from distpr.solvers.recipe import parse_recipe

LEAST_REDUNDANCY = 1.5
"""The measured numbers for each unknown one with which the data alone determines the wave."""
PADDING_ITERATIONS = 50
"""The length of the two runs, with padding and without, whose costs decide on it."""


def is_automatic(settings: Settings) -> bool:
    """Return whether the recipe has the method `auto`."""
    return any(step.name == "auto" for step in parse_recipe(settings.method))


@dataclass(frozen=True)
class PriorRequest:
    """What the keys and the method ask for.

    Attributes:
        stated: the priors to use, or None to have them chosen.
        is_automatic: whether the method is `auto`, whose gradual start allows a knee.
    """

    stated: PriorChoice | None
    is_automatic: bool

    @classmethod
    def of(cls, keys: HolographyKeys, settings: Settings) -> "PriorRequest | None":
        """Return the request, or None for no prior at all."""
        distances_needed = 2 * LEAST_REDUNDANCY * (keys.binning * keys.padding) ** 2
        distances_needed *= keys.images.header.pixels_per_sample
        data_falls_short = keys.states_noise or keys.distinct_distances < distances_needed
        names = keys.prior or ["auto" if is_automatic(settings) and data_falls_short else "none"]
        if names == ["none"] and keys.support is None:
            return None
        material = next((name for name in names if name in MATERIALS), "any")
        stated = PriorChoice(
            is_sparse="sparsity" in names,
            is_piecewise_flat="total-variation" in names,
            material=cast(Material, material),
            strength=keys.strength,
        )
        return cls(None if names == ["auto"] else stated, is_automatic(settings))


@dataclass(frozen=True)
class Tuning:
    """The prior, the padding and the focus that were chosen on a window of the images.

    Attributes:
        estimate: in the units of the whole frame. Its wave is on the window's grid.
        padding: the grid's width, in frames.
        focus: None unless that was sought.
        sharpness: see `focus.sharpness`. None where no prior relies on the focus.
        spacing_margin: see `focus.spacing_margin`. None unless several planes show a sparse object.
        other_depth: see `depths.depth_of_residual`. None unless the object is sparse.
        tried: the candidates that were compared.
    """

    estimate: Estimate
    padding: float
    focus: Focus | None
    sharpness: float | None
    spacing_margin: float | None
    other_depth: float | None = None
    tried: Sequence[Tried] = ()


def tune(
    window: Window,
    stated: PriorChoice | None,
    *,
    strength: float,
    padding: float | None,
    search: Range | None,
) -> Tuning:
    """Choose what is left open: a prior not `stated`, a `padding` that is None, and a focus.

    `search` is the range that holds the first plane's distance.
    """

    def choose() -> list[Any]:
        found, planes = _tune(window, stated, strength, padding, search)
        focus = found.focus and astuple(found.focus)
        margins = found.sharpness, found.spacing_margin, found.other_depth, found.tried
        return [found.estimate.plain(planes), found.padding, focus, *margins]

    with on_the_clock():
        estimate, chosen_padding, focus, *margins = milestone("tuning", choose)
    focus = focus and Focus(focus[0], Scan(*focus[1]))
    tuning = Tuning(Estimate.of(estimate), chosen_padding, focus, *margins)
    return replace(tuning, tried=[Tried(*row) for row in tuning.tried])


def _tune(
    window: Window,
    stated: PriorChoice | None,
    strength: float,
    padding: float | None,
    search: Range | None,
) -> tuple[Tuning, Planes]:
    """Do the work of `tune`, and return the window's planes too."""
    # A window cuts through fringes, and so may the frame. The focus must not suffer from that.
    must_pad = padding is None or not window.is_whole
    widest = max(padding or 1, PADDING) if must_pad else cast(float, padding)
    planes = window.load(widest)
    choice = PriorChoice(is_sparse=True, is_piecewise_flat=True, strength=strength)
    # A focus is sought under a penalty, even where none was stated.
    has_penalty = stated is not None and (stated.is_sparse or stated.is_piecewise_flat)
    if stated is not None and (search is None or has_penalty):
        choice = stated
    estimate = clear_beam(planes, choice)
    scan = scan_distances(planes, estimate, search) if search else None

    estimate = focused(planes, anneal(planes, estimate, ROUNDS), search, spacings=0.5)
    tried: list[Tried] = []
    if padding is None and window.is_whole:
        planes, estimate = _with_least_padding(window, planes, estimate, tried)
    estimate = anneal(planes, replace(estimate, is_convex=False), ROUNDS)
    estimate = anneal(planes, focused(planes, with_stronger_prior(estimate), search), ROUNDS)
    sparse_fit = planes, estimate
    if stated is None:
        in_focus = replace(window, places=planes.places)
        (best, *rivals), rows = ranked_priors(in_focus, widest, strength)
        tried += rows
        # A dense wave also takes up the model's flaws, so it can predict better and yet be worse.
        if len(set(window.places[:, 0])) > 1 and _is_overdetermined(planes, estimate):
            best = choice
        if best.is_sparse:
            estimate = with_strictest_material(planes, estimate, search, tried)
            if _has_lost_its_material(planes, estimate, best):
                best = next(each for each in rivals if not each.is_sparse)
                planes.move_to(in_focus.places)
        if not best.is_sparse:
            if padding is None and window.is_whole:
                width, rows = best_padding(in_focus, best)
                planes, tried = in_focus.load(width), tried + rows
            estimate = _dense_fit(planes, best, search)
    elif stated != choice:
        estimate = replace(estimate, choice=stated)

    distances, is_sparse = len(set(window.places[:, 0])), estimate.choice.is_sparse
    # A sparse object that is out of focus passes for a dense one of any material. And an absorber
    # that also delays passes for a pure one at another distance, unless a clear beam shows it.
    is_unchecked = stated is None and not estimate.choice.needs_an_even_beam
    needs_focus = search is not None or (distances == 1 and (is_sparse or is_unchecked))
    may_be_blurred = search is None and not is_sparse and estimate.choice.material == "any"
    judged, judged_fit = sparse_fit if may_be_blurred else (planes, estimate)
    how_sharp = sharpness(judged, with_stronger_prior(judged_fit)) if needs_focus else None
    margin = (
        spacing_margin(planes, with_stronger_prior(estimate))
        if is_sparse and distances > 1
        else None
    )
    other_depth = depth_of_residual(planes, estimate, window.images) if is_sparse else None
    scale = planes.measurements.unit * window.binning
    estimate = replace(
        estimate,
        x=planes.space.combine(estimate.x, (scale, estimate.x)),
        level=scale * estimate.level,
        scatter=scale * estimate.scatter,
    )
    is_padded = planes.spectrum.axes[0].period > planes.spectrum.shape[0]
    found = Focus(float(planes.places[0, 0]), scan) if scan else None
    tuning = Tuning(
        estimate=estimate,
        padding=padding or (PADDING if is_padded else 1.0),
        focus=found,
        sharpness=how_sharp,
        spacing_margin=margin,
        other_depth=other_depth,
        tried=tried,
    )
    return tuning, planes


def _has_lost_its_material(planes: Planes, fit: Estimate, winner: PriorChoice) -> bool:
    """Return whether a sparse winner's fit lacks its material, and so has too many unknowns."""
    if winner.material == "any" or fit.choice.material == winner.material:
        return False
    return not _is_overdetermined(planes, fit)


def _is_overdetermined(planes: Planes, fit: Estimate) -> bool:
    """Return whether one plane alone has numbers to spare for a sparse fit's unknowns."""
    return LEAST_REDUNDANCY * 2 * outline(planes, fit).occupancy <= 1


def _dense_fit(planes: Planes, choice: PriorChoice, search: Range | None) -> Estimate:
    """Fit a dense object afresh. One of a pure material refines the focus too."""
    estimate = anneal_from_beam(planes, clear_beam(planes, choice), is_convex=True)
    if choice.material == "any":
        return estimate
    return anneal(planes, focused(planes, estimate, search), ROUNDS)


def _with_least_padding(
    window: Window, padded: Planes, start: Estimate, tried: list[Tried]
) -> tuple[Planes, Estimate]:
    """Return the planes and their fit: unpadded, unless padding lowers an equal run's cost.

    Both get a row in `tried`.
    """
    plain = replace(window, places=padded.places).load(1.0)
    padded_end, plain_end = (
        iterate(each, replace(start, x=each.plane_wave(start.level)), PADDING_ITERATIONS)
        for each in (padded, plain)
    )
    costs = {"no padding": plain_end.value, "padding": padded_end.value}
    tried += rows_of("padding", costs)
    return (padded, padded_end) if padded_end.value < plain_end.value else (plain, plain_end)
