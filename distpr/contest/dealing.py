"""Independent tasks, each done by one rank alone, with an outcome that every rank gets.

A task takes its data and its start, and returns its outcome. It must not depend on what its rank
did before, and must make no collective call. The outcomes then do not depend on the ranks.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeVar

from distpr.parallel.communicator import Communicator
from distpr.solvers.milestones import Abandoned, announce, apart, milestone, stopping_point

T = TypeVar("T")

_chores: ContextVar[list[Callable[[], object]] | None] = ContextVar("chores", default=None)


@contextmanager
def in_spare_time(chore: Callable[[], object]) -> Iterator[None]:
    """Within this, do a chore the first time that this rank is dealt no task, if that ever comes.

    It must make no collective call. If it fails, it is dropped.
    """
    token = _chores.set([chore])
    try:
        yield
    finally:
        _chores.reset(token)


def dealt(comm: Communicator, tasks: Sequence[Callable[[], T]]) -> list[T]:
    """Return the outcomes of tasks that are too brief for a checkpoint. Collective.

    If they are fewer than the ranks, rank 0 is spared, since it has most else to do.
    """
    first = int(len(tasks) < comm.size)
    with comm.together():
        own = [task() for task in tasks[(comm.rank - first) % comm.size :: comm.size]]
        if tasks and not own and (chores := _chores.get()):
            with suppress(Exception):
                chores.pop()()
    parts = comm.gather_all(own)[first:]
    return [parts[number % comm.size][number // comm.size] for number in range(len(tasks))]


def side_by_side(
    comm: Communicator,
    label: str,
    tasks: Sequence[Callable[[], Any]],
    restore: Callable[[Any], T] = lambda outcome: outcome,
    is_enough: Callable[[list[T]], bool] = lambda outcomes: False,
) -> list[T]:
    """Return the tasks' outcomes, in order, up to the first at which they are enough. Collective.

    More ranks do more tasks at once, some of them in vain. Each outcome is a milestone, so a job
    resumes on any ranks.

    Args:
        label: says in the progress what the tasks are, and tells them apart in a checkpoint.
        tasks: each returns numbers, text, arrays, and lists or tuples of those.
        restore: makes an outcome of what a task returns, in which a tuple may have become a list.
        is_enough: is asked once after each outcome, by all ranks.
    """
    outcomes: list[T] = []
    ahead: dict[int, Any] = {}

    def outcome_of(number: int) -> Any:
        if number not in ahead:
            announce(f"{label}, {number + 1} of {len(tasks)}")
            ahead.update(enumerate(_one_each(comm, tasks[number : number + comm.size]), number))
        return ahead.pop(number)

    for number in range(len(tasks)):
        noted = milestone(
            f"{label} {number}", partial(outcome_of, number), is_more_at_hand=lambda: bool(ahead)
        )
        outcomes.append(restore(noted))
        if is_enough(outcomes):
            break
    if ahead:  # They were done in vain, and have kept the job from stopping.
        stopping_point(has_progressed=True)
    return outcomes


def _one_each(comm: Communicator, tasks: Sequence[Callable[[], T]]) -> list[T]:
    """Do one task on each rank. If the job must end meanwhile, all are dropped, and it does."""

    def attempt(task: Callable[[], T]) -> list[T]:
        with suppress(Abandoned), apart():
            return [task()]
        return []

    while True:
        attempts = dealt(comm, [partial(attempt, task) for task in tasks])
        if all(attempts):
            return [outcome for (outcome,) in attempts]
        stopping_point()
