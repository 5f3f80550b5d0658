"""Tests of the contest, on candidates that only count."""

import math
import time

import pytest
from launching import on_ranks

from distpr.contest.dealing import dealt, in_spare_time, side_by_side
from distpr.contest.rounds import Entry, contest
from distpr.parallel.communicator import Communicator
from distpr.solvers.milestones import Milestones, milestone, stopping_point

STARTS = [9.0, -4.0, math.nan, 2.0, 7.0, -1.0, 0.5]


def hold(comm, settled_under=0.0):
    """Each round halves a candidate's number. The nearest to zero is the best."""

    def halve(value):
        time.sleep(0.003 * (comm.rank == 1))
        return abs(value / 2), value / 2

    entries = [Entry(str(each), each) for each in STARTS]
    ranked = contest(
        comm, "toy", entries, [halve] * 3, float, lambda done: done[-1].score < settled_under
    )
    return [(each.name, each.score, each.rounds) for each in ranked]


@pytest.mark.parametrize("ranks", [1, 2, 3, 4])
def test_the_better_half_goes_on_whatever_the_ranks(ranks):
    ranking = [("0.5", 1 / 16, 3), ("-1.0", 1 / 8, 3), ("2.0", 0.5, 2), ("-4.0", 1, 2)]
    ranking += [("7.0", 3.5, 1), ("9.0", 4.5, 1), ("nan", math.inf, 1)]
    assert on_ranks(ranks, hold) == [ranking] * ranks


@pytest.mark.parametrize("ranks", [1, 3])
def test_what_more_ranks_try_in_vain_does_not_count(ranks):
    ranking = [("2.0", 0.25, 3), ("-4.0", 1, 2), ("9.0", 4.5, 1), ("nan", math.inf, 1)]
    assert on_ranks(ranks, hold, 1.5) == [ranking] * ranks


def squares_until_stopped(comm):
    """The notes of a job that is stopped at its first chance."""

    def stop(has_progressed):
        raise InterruptedError

    notes = Milestones(may_stop=stop)
    with notes.in_force(), pytest.raises(InterruptedError):
        side_by_side(comm, "squares", [lambda n=n: n * n for n in range(5)])
    return notes.reached, dealt(comm, [lambda n=n: -n for n in range(5)])


@pytest.mark.parametrize("ranks", [2, 3])
def test_all_that_the_ranks_have_done_is_noted_and_resumes_on_one(ranks):
    (reached, negatives), *_ = on_ranks(ranks, squares_until_stopped)
    assert negatives == [0, -1, -2, -3, -4]
    done = []
    with Milestones(reached).in_force():
        tasks = [lambda n=n: done.append(n) or n * n for n in range(5)]
        assert side_by_side(Communicator(), "squares", tasks) == [0, 1, 4, 9, 16]
    assert done == list(range(ranks, 5))


def chores_beside_tasks(comm):
    done = []

    def chore():
        done.append(len(outcomes))
        raise OSError

    outcomes = []
    with in_spare_time(chore):
        for count in (4, 3, 2, 2):
            outcomes.append(dealt(comm, [lambda n=n: n for n in range(count)]))
    return outcomes, done


def test_rank_0_is_the_first_to_be_spared_and_does_its_chore_once():
    outcomes = [[0, 1, 2, 3], [0, 1, 2], [0, 1], [0, 1]]
    assert on_ranks(3, chores_beside_tasks) == [(outcomes, [2]), (outcomes, []), (outcomes, [])]


def test_a_long_task_is_dropped_when_the_time_is_up_and_notes_nothing_itself():
    steps = []

    def task():
        while True:
            steps.append(milestone("inner", lambda: None))
            stopping_point()

    def stop(has_progressed):
        raise InterruptedError(has_progressed)

    notes = Milestones(may_stop=stop, is_overdue=lambda: len(steps) == 3)
    with notes.in_force(), pytest.raises(InterruptedError, match="False"):
        side_by_side(Communicator(), "long", [task])
    assert len(steps) == 3 and not notes.reached
