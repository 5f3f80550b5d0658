"""The contest of the priors: whether an object is sparse or dense, and of which material."""

from dataclasses import replace
from functools import partial

from distpr.contest.dealing import side_by_side
from distpr.contest.record import Tried
from distpr.holography.annealing import PriorChoice
from distpr.holography.trials import CLEARLY, left_out_miss, rows_of
from distpr.holography.window import Window


def best_prior(window: Window, padding: float, strength: float) -> tuple[PriorChoice, list[Tried]]:
    """Return the prior that predicts left-out pixels best, and a row for each. Collective.

    A dense reading must do clearly better than the sparse ones, which assume more. The contest ends
    at once if a sparse object of any material predicts as well as a dense one.
    """
    choices = _choices(window, strength)
    scores = side_by_side(
        window.planner.comm,
        "trying priors",
        [partial(left_out_miss, window, each, padding) for each in choices],
        is_enough=lambda found: len(found) == 2 and found[0] <= found[1],
    )
    scored = dict(zip(choices, scores, strict=False))
    best = min(scored, key=lambda each: scored[each] * CLEARLY ** _freedoms(each))
    return best, rows_of("priors", {_name(each): score for each, score in scored.items()})


def _choices(window: Window, strength: float) -> list[PriorChoice]:
    """Return the candidates, beginning with a sparse and a dense object of any material.

    A dense object needs a material only where one distance leaves half of its wave unknown.
    """
    dense = PriorChoice(is_piecewise_flat=True, strength=strength)
    sparse = replace(dense, is_sparse=True)
    is_lone = len(set(window.places[:, 0])) == 1
    choices = [sparse, dense]
    for each in (sparse, dense) if is_lone else (sparse,):
        choices += [replace(each, material="pure-absorption"), replace(each, material="pure-phase")]
    if is_lone and window.support is None:
        choices.append(replace(dense, material="pure-absorption", hides_the_beam=True))
    return choices


def _freedoms(choice: PriorChoice) -> int:
    """Return how many of the assumptions about the clear beam a choice gives up."""
    return (not choice.is_sparse) + choice.hides_the_beam


def _name(choice: PriorChoice) -> str:
    return ", ".join(choice.names + ["no clear beam"] * choice.hides_the_beam)
