"""The contest of the priors: whether an object is sparse or dense, and of which material."""

from dataclasses import replace
from functools import partial

from distpr.contest.dealing import side_by_side
from distpr.contest.record import Tried
from distpr.holography.annealing import PriorChoice
from distpr.holography.trials import CLEARLY, PADDING, left_out_miss, rows_of
from distpr.holography.window import Window

HALVED_UNKNOWNS = 2**0.25
"""A true material halves a dense wave's unknowns, and with them about the variance of what is
missed. A wrong one that the hologram cannot show gains next to nothing. This factor on the RMS lies
midway."""


def ranked_priors(
    window: Window, padding: float, strength: float
) -> tuple[list[PriorChoice], list[Tried]]:
    """Return the priors by how well they predict left-out pixels, and their rows. Collective.

    The contest ends at once if a sparse object of any material predicts as well as a dense one.
    """
    choices = _choices(window, strength)
    scores: list[float] = side_by_side(
        window.planner.comm,
        "trying priors",
        [partial(left_out_miss, window, each, padding) for each in choices],
        is_enough=lambda found: len(found) == 2 and found[0] <= found[1],
    )
    scored = dict(zip(choices, scores, strict=False))
    ranked = sorted(scored, key=lambda each: scored[each] * _handicap(each))
    return ranked, rows_of("priors", {_name(each): score for each, score in scored.items()})


def best_padding(window: Window, choice: PriorChoice) -> tuple[float, list[Tried]]:
    """Return the padding with which a dense object predicts best, and the rows. Collective."""
    tasks = [partial(left_out_miss, window, choice, each) for each in (1.0, PADDING)]
    plain, padded = side_by_side(window.planner.comm, "trying paddings", tasks, float)
    rows = rows_of("padding of a dense object", {"no padding": plain, "padding": padded})
    return PADDING if padded < plain else 1.0, rows


def _choices(window: Window, strength: float) -> list[PriorChoice]:
    """Return the candidates, beginning with a sparse and a dense object of any material.

    Materials are told apart here only where one distance leaves half of the wave unknown.
    """
    dense = PriorChoice(is_piecewise_flat=True, strength=strength)
    choices = [replace(dense, is_sparse=True), dense]
    if len(set(window.places[:, 0])) > 1:
        return choices
    for each in tuple(choices):
        choices += [replace(each, material="pure-absorption"), replace(each, material="pure-phase")]
    if window.support is None:
        choices.append(replace(dense, material="pure-absorption", hides_the_beam=True))
    return choices


def _handicap(choice: PriorChoice) -> float:
    """Return the factor on a choice's score.

    A dense object must do clearly better than a sparse one, which assumes more. And a material that
    no clear beam bears out must earn its place.
    """
    if choice.is_sparse:
        return 1.0
    is_unchecked = choice.hides_the_beam or choice.material == "pure-phase"
    return CLEARLY * (HALVED_UNKNOWNS if is_unchecked else 1)


def _name(choice: PriorChoice) -> str:
    return ", ".join(choice.names + ["no clear beam"] * choice.hides_the_beam)
