"""Tests of `distpr.studies.breeding`."""

import numpy as np
import pytest
from compact_objects import noisy_problem
from launching import on_ranks, slow
from reference import disc_case
from resuming import assert_same_study

import distpr


def bred_objects(comm):
    options = {"method": "hio:40,er:10", "generations": 2, "reproducible": True}
    return distpr.trials(noisy_problem(), 4, **options)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2])
def test_objects_are_bred_alike_on_any_ranks(ranks):
    alone, split = bred_objects(None), on_ranks(ranks, bred_objects)[0]
    first, second = alone.trials["cost"].reshape(2, 4)
    assert np.median(second) < np.median(first)
    assert np.array_equal(split.trials["cost"], alone.trials["cost"])
    assert np.array_equal(split.best.field, alone.best.field)


def bred_study(comm, ranks_per_trial, **options):
    shared = {"method": "lbfgs:8", "reproducible": True, "ranks_per_trial": ranks_per_trial}
    return distpr.trials(disc_case().problem(), 4, **{"generations": 3} | shared | options)


@pytest.mark.parametrize("ranks, ranks_per_trial", [(3, 1), slow(4, 2)])
def test_generations_improve_and_are_the_same_on_any_groups(ranks, ranks_per_trial):
    study = bred_study(None, 1)
    assert list(study.trials["generation"]) == [0] * 4 + [1] * 4 + [2] * 4
    first, _, last = np.median(study.trials["error"].reshape(3, 4), axis=1)
    assert last < first / 2
    assert_same_study(on_ranks(ranks, bred_study, ranks_per_trial)[-1], study)


def test_generations_resume_after_any_trial(tmp_path):
    def stop(at):
        if at.finished > seen[-1]:
            seen.append(at.finished)
            raise KeyboardInterrupt

    seen, resumed = [0], {"output": tmp_path / "s.h5", "resume": True}
    for _ in range(12):
        with pytest.raises(KeyboardInterrupt):
            bred_study(None, 1, progress=stop, **resumed)
    with pytest.raises(distpr.InputError, match="already holds 3 generations"):
        bred_study(None, 1, generations=2, **resumed)
    assert_same_study(bred_study(None, 1, **resumed), bred_study(None, 1))
