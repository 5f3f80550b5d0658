"""Tests of `distpr.solvers.recipe`."""

import pytest
from ladder_cases import telescope

import distpr
from distpr.solvers.recipe import Step, parse_recipe


def test_a_stage_ends_when_it_falls_behind_its_pace():
    problem, _ = telescope((64, 64))
    errors = distpr.solve(problem, method="steepest@0.8").history
    free = distpr.solve(problem, method="steepest", iterations=len(errors) + 5).history
    assert 3 <= len(errors) < len(free)
    with pytest.raises(distpr.InputError, match=r"a share like 0\.9"):
        distpr.solve(problem, method="steepest@2")


def test_a_recipe_expands_its_repeats():
    steps = parse_recipe("2*(Sequential:20, 2*averaged:3),lbfgs")
    assert steps == [Step("sequential", 20), Step("averaged", 3), Step("averaged", 3)] * 2 + [
        Step("lbfgs")
    ]


@pytest.mark.parametrize(
    "text",
    ["", "lbfgs:", "lbfgs:0", "2*(lbfgs", "lbfgs)", "3", "lbfgs,,", "lbfgs:-1", "9999*9999*lbfgs"],
)
def test_a_malformed_recipe_is_refused(text):
    with pytest.raises(distpr.InputError, match="Cannot read the recipe"):
        parse_recipe(text)
