"""Tests of `distpr.studies.campaign`."""

import tracemalloc

import numpy as np
import pytest
from launching import on_fresh_ranks, on_ranks, slow
from reference import disc_case
from resuming import assert_same_study
from study_cases import reproducible_studies

import distpr
from distpr.runs.solver import Solver


@pytest.mark.parametrize("ranks, ranks_per_trial", [slow(2, 1), slow(3, 1), (4, 2), slow(3, 2)])
def test_a_study_is_the_same_on_any_groups(ranks, ranks_per_trial, alone):
    for found, expected in zip(
        on_ranks(ranks, reproducible_studies, ranks_per_trial)[-1], alone, strict=True
    ):
        assert_same_study(found, expected)


def test_recipes_share_starts_and_solve_repeats_a_trial(alone):
    trials = alone[0].trials
    assert list(trials["method"]) == ["lbfgs", "ELS", "sequential"] * 7
    assert (
        np.array_equal(trials["seed"], np.repeat(trials["seed"][::3], 3))
        and len(set(trials["seed"])) == 7
    )
    assert np.array_equal(trials["success"], trials["error"] < 1e-3)
    settings = {
        "reproducible": True,
        "iterations": 40,
        "tolerance": 1e-3,
        "seed": int(trials["seed"][4]),
    }
    again = distpr.solve(
        disc_case((37, 50)).problem(), method="steepest", weights="adaptive", **settings
    )
    assert (again.error, again.ffts) == (trials["error"][4], trials["ffts"][4])
    assert alone[0].best.error == trials["error"].min()


def test_until_successes_ends_with_the_start_that_brings_them(alone):
    success = alone[2].trials["success"]
    assert success.sum() == 4 and success[-1]


def study_with_faults(comm, ranks_per_trial):
    begin, seeds = (
        Solver.begin,
        distpr.trials(disc_case().problem(), 5, method="averaged:1").trials["seed"],
    )

    def faulty(solver, seed):
        run = begin(solver, seed)
        if seed == seeds[1]:
            raise RuntimeError("a fault")
        if seed == seeds[3]:
            run.state.x[:1] = np.nan
        return run

    Solver.begin = faulty
    return distpr.trials(
        disc_case().problem(), 5, method=["auto", "lbfgs"], ranks_per_trial=ranks_per_trial
    )


@pytest.mark.parametrize("ranks, ranks_per_trial", [slow(1, 1), (4, 2)])
def test_a_trial_that_raises_or_diverges_is_recorded(ranks, ranks_per_trial):
    study = on_fresh_ranks(ranks, study_with_faults, ranks_per_trial)[0]
    reasons = study.trials["stop_reason"]
    assert list(reasons[2:4]) == ["failed"] * 2 and list(reasons[6:8]) == ["diverged"] * 2
    assert study.trials["message"][2] == "RuntimeError: a fault"
    assert list(study.table["starts"]) == [5, 5] and list(study.table["broken"]) == [2, 2]
    assert study.best.error < 1e-6


@pytest.mark.slow
def test_memory_does_not_grow_with_the_starts():
    problem, peaks = disc_case((128, 128)).problem(), []
    for starts in (6, 6, 60):
        tracemalloc.start()
        distpr.trials(problem, starts, method="lbfgs", iterations=2)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    one_field = 65 * 65 * 16
    assert peaks[2] - peaks[1] < 2 * one_field


@pytest.mark.parametrize(
    "options, message",
    [
        ({"starts": 0}, "1 or more"),
        ({"generations": 0}, "1 or more"),
        ({"generations": 2, "until_successes": 1}, "bred ones are not"),
        ({"ranks_per_trial": 2}, "has 1 rank"),
        ({"method": ["lbfgs", "lbfgs"]}, "same name"),
        ({"method": "lbfgs[precision=single]"}, "cannot be set within"),
        ({"method": "lbfgs[memry=3]"}, "Did you mean 'memory'"),
        ({"baseline": "lbfgs"}, "not a --method"),
        ({"start": "flat"}, "are random"),
        ({"walltime": "soon"}, "30min"),
    ],
)
def test_a_bad_study_is_refused_and_leaves_nothing(options, message, tmp_path):
    with pytest.raises(distpr.InputError, match=message):
        distpr.trials(
            disc_case().problem(), **{"starts": 2, "output": tmp_path / "s.h5", **options}
        )
    assert not list(tmp_path.iterdir())
