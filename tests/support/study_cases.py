"""Reproducible studies on any groups of ranks."""

import pytest
from launching import on_ranks
from reference import disc_case

import distpr

RECIPES = ["lbfgs", "ELS=steepest[weights=adaptive]", "sequential"]


def reproducible_studies(comm, ranks_per_trial):
    case = disc_case((37, 50))
    shared = {"ranks_per_trial": ranks_per_trial, "reproducible": True, "iterations": 40, "seed": 5}
    awkward = case.problem(case.images[:, 2:-2, 3:-3], outside="free")
    return (
        distpr.trials(case.problem(), 7, method=RECIPES, tolerance=1e-3, **shared),
        distpr.trials(awkward, 3, precision="single", truth=case.field, **shared),
        distpr.trials(
            case.problem(), 500, method="lbfgs", tolerance=1e-3, until_successes=4, **shared
        ),
    )


@pytest.fixture(scope="session")
def alone():
    return on_ranks(1, reproducible_studies, 1)[0]
