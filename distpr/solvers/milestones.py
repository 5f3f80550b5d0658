"""Stopping and resuming the long preparations of `auto`, which are procedures and not loops.

Each costly step passes through `milestone`, which notes its outcome. A checkpoint holds these
notes. After a restart the procedure runs again from its beginning, but the steps that are noted
return at once.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np

T = TypeVar("T")


class Slab(NamedTuple):
    """This rank's rows of an array that has `length` rows, split evenly."""

    values: np.ndarray
    length: int


@dataclass
class Milestones:
    """The steps that are done, and how far this job has got through them.

    Attributes:
        reached: each step's label and outcome: numbers, text, arrays, slabs, and lists of them.
            Apart from the slabs, an outcome is the same on every rank.
        ffts, seconds: what earlier jobs spent on the first guess.
        may_stop: called by all ranks together, with whether a step has just been done.
        is_overdue: called by one rank alone: whether the job must end now, even amid a step.
    """

    reached: list[tuple[str, Any]] = field(default_factory=list)
    ffts: int = 0
    seconds: float = 0.0
    may_stop: Callable[[bool], None] = lambda has_progressed: None
    is_overdue: Callable[[], bool] = lambda: False
    passed: int = 0
    """How many of `reached` this job has gone through."""

    @contextmanager
    def in_force(self) -> Iterator[None]:
        """Make these the notes that `milestone` reads and writes, while the context lasts."""
        token = _current.set(self)
        try:
            yield
        finally:
            _current.reset(token)


_current: ContextVar[Milestones | None] = ContextVar("milestones", default=None)
_is_overdue: ContextVar[Callable[[], bool]] = ContextVar("is_overdue", default=lambda: False)
_watcher: ContextVar[Callable[[str], None]] = ContextVar("watcher", default=lambda text: None)


class Abandoned(BaseException):
    """Raised at a `stopping_point` of work that a rank does `apart`, when the job must end."""


@contextmanager
def watching_milestones(show: Callable[[str], None]) -> Iterator[None]:
    """Within this, `show` is told what `auto` is doing."""
    token = _watcher.set(show)
    try:
        yield
    finally:
        _watcher.reset(token)


def announce(text: str) -> None:
    """Say in a few words what `auto` does next, for the progress."""
    _watcher.get()(text)


@contextmanager
def apart() -> Iterator[None]:
    """Within this a rank works alone: no step is noted or announced, and none is collective."""
    notes = _current.get()
    overdue = _is_overdue.set(_is_overdue.get() if notes is None else notes.is_overdue)
    current = _current.set(None)
    try:
        with watching_milestones(lambda text: None):
            yield
    finally:
        _current.reset(current)
        _is_overdue.reset(overdue)


def milestone(
    label: str, step: Callable[[], T], *, is_more_at_hand: Callable[[], bool] = lambda: False
) -> T:
    """The outcome of a step, from the notes if they have it. Collective.

    The step must have no effect but its outcome, whose arrays the caller must leave unchanged.
    A tuple may come back as a list. Steps may nest: the outer one then replaces the inner ones.
    The job does not stop after a step while the next one's outcome is already at hand.
    """
    if (notes := _current.get()) is None:
        return step()
    place = notes.passed
    if place < len(notes.reached) and notes.reached[place][0] == label:
        notes.passed += 1
        return notes.reached[place][1]
    outcome = step()
    notes.reached[place:], notes.passed = [(label, outcome)], place + 1
    if not is_more_at_hand():
        notes.may_stop(True)
    return outcome


def stopping_point(*, has_progressed: bool = False) -> None:
    """Within a long step, let a signal or the wall time end the job. The step is then lost.

    It is collective, unless the rank works `apart`. If a step has just been noted, the job
    `has_progressed`, and a checkpoint may be due.
    """
    if (notes := _current.get()) is not None:
        notes.may_stop(has_progressed)
    elif _is_overdue.get()():
        raise Abandoned
