"""The contest itself: short fits of all candidates, then longer ones of the better half."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

from distpr.contest.dealing import side_by_side
from distpr.parallel.communicator import Communicator

State = TypeVar("State")


class Entry(NamedTuple, Generic[State]):
    """A candidate, as far as it has got.

    Attributes:
        name: says in a user's words what it assumes.
        state: its start, or where its last fit ended.
        score: lower is better. Scores compare only within a round.
        rounds: how many it has been through.
    """

    name: str
    state: State
    score: float = math.inf
    rounds: int = 0


Round = Callable[[State], tuple[float, State]]
"""Fits one candidate further, on one rank alone, and returns its score and its new state."""


def contest(
    comm: Communicator,
    label: str,
    entries: Sequence[Entry[State]],
    rounds: Sequence[Round[State]],
    restore: Callable[[Any], State],
    is_settled: Callable[[list[Entry[State]]], bool] = lambda entries: False,
) -> list[Entry[State]]:
    """Return the candidates that were tried, the winner first. Collective.

    Args:
        entries: the likeliest first, since the first round ends as soon as the matter is settled.
        rounds: each takes the better half of those that went through the one before.
        restore: rebuilds a state from what a checkpoint keeps of it: see `side_by_side`.
        is_settled: whether the first round's entries so far, in order, leave no doubt.
    """
    running, beaten = list(entries), list[Entry[State]]()
    for number, fit in enumerate(rounds):
        name = f"{label}, round {number + 1}" if len(rounds) > 1 else label
        ends_early = is_settled if number == 0 else lambda entries: False
        running = _round(comm, name, running, fit, restore, ends_early)
        if number + 1 < len(rounds):
            half = -(-len(running) // 2)
            running, beaten = running[:half], running[half:] + beaten
    return running + beaten


def _round(
    comm: Communicator,
    label: str,
    entries: list[Entry[State]],
    fit: Round[State],
    restore: Callable[[Any], State],
    is_settled: Callable[[list[Entry[State]]], bool],
) -> list[Entry[State]]:
    """Fit the entries until the matter is settled, and return those fitted, the best first."""

    def advanced(outcomes: list[tuple[float, State]]) -> list[Entry[State]]:
        pairs = zip(entries, outcomes, strict=False)
        return [Entry(each.name, state, score, each.rounds + 1) for each, (score, state) in pairs]

    outcomes = side_by_side(
        comm,
        label,
        [partial(fit, each.state) for each in entries],
        restore=lambda plain: (_ranked_value(plain[0]), restore(plain[1])),
        is_enough=lambda found: is_settled(advanced(found)),
    )
    return sorted(advanced(outcomes), key=lambda each: each.score)


def _ranked_value(score: float) -> float:
    """Return a score that can be sorted. A fit that has diverged comes last."""
    return math.inf if math.isnan(score) else float(score)
