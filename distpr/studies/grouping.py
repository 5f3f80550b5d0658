"""Sorting a study's answers into groups of like ones, where the error cannot rank them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from distpr.schema.problem import Model


class Referee(Protocol):
    """A model's own way to rank and compare answers. Those that take a vector are collective."""

    @property
    def alike(self) -> float:
        """The likeness from which two answers are the same."""

    def cost(self, x: np.ndarray, error: float) -> float:
        """Return the score of the answer to the run that was last begun. The least wins."""

    def sketch(self, x: np.ndarray) -> np.ndarray:
        """A small stand-in for an answer, whole on every rank."""

    def likeness(self, first: np.ndarray, second: np.ndarray) -> float:
        """Return how alike two sketches are: 1 if they are the same answer."""

    def picture(self, x: np.ndarray) -> np.ndarray:
        """A small image of an answer."""

    def call_while_searching(self, chore: Callable[[], object]) -> None:
        """Have this rank do a chore now and then, during the long way to a first guess."""

    def note_agreement(self, starts: int, likenesses: list[float]) -> None:
        """Let the verdict on the run that was last begun know how like it other starts are."""


def referee_of(model: Model) -> Referee | None:
    """Return the model's referee, or None if its answers are ranked by their error."""
    return getattr(model, "referee", None)


class Grouping(NamedTuple):
    """For each answer, best first: the number of its group, and its likeness to the best."""

    groups: list[int]
    likenesses: list[float]

    @property
    def leaders(self) -> list[int]:
        """The best answer of each group."""
        return [self.groups.index(group) for group in range(max(self.groups) + 1)]


def group_answers(sketches: Sequence[np.ndarray], referee: Referee) -> Grouping:
    """Sort answers, which are given best first, into groups of like ones.

    An answer joins the first group whose best it is like, or else founds one.
    """
    likenesses = [1.0, *(referee.likeness(sketches[0], each) for each in sketches[1:])]
    groups: list[int] = []
    leaders = [sketches[0]]
    for sketch, likeness in zip(sketches, likenesses, strict=True):
        matches = (
            group
            for group, leader in enumerate(leaders)
            if (referee.likeness(leader, sketch) if group else likeness) >= referee.alike
        )
        groups.append(next(matches, len(leaders)))
        if groups[-1] == len(leaders):
            leaders.append(sketch)
    return Grouping(groups, likenesses)
