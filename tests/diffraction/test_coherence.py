"""Tests of `distpr.diffraction.coherence`."""

import numpy as np
import pytest
from compact_objects import blurred, counted, two_parts
from launching import on_ranks
from patterns import forward

import distpr
from distpr.diffraction.coherence import describe_blur


def partially_coherent(comm, constraint, shape):
    truth = np.zeros(shape, complex)
    box = tuple(slice(n // 3, 2 * n // 3) for n in shape)
    truth[box] = np.random.default_rng(0).uniform(0.5, 1, truth[box].shape)
    sigmas = [0.6, 0.4, 0.5][: len(shape)]
    pattern = blurred(abs(forward(truth)) ** 2, sigmas)
    problem = distpr.Diffraction(
        pattern, support=truth != 0, constraint=constraint, coherence="partial"
    )
    result = distpr.solve(problem, method="er:150", start=truth)
    model = blurred(abs(forward(result.field)) ** 2, result.arrays["coherence/blur"])
    error = np.linalg.norm(abs(model) ** 0.5 - abs(pattern) ** 0.5) / pattern.sum() ** 0.5
    return result.arrays["coherence/blur"], sigmas, result.error, error


@pytest.mark.parametrize(
    "ranks, constraint, shape", [(1, "complex", (21, 26)), (3, "real", (11, 12, 14))]
)
def test_a_named_method_refines_the_blur_with_the_object(ranks, constraint, shape):
    found, sigmas, error, by_formula = on_ranks(ranks, partially_coherent, constraint, shape)[0]
    np.testing.assert_allclose(found, sigmas, atol=0.05)
    assert error < 0.02 and error == pytest.approx(by_formula, rel=1e-3)


def test_the_beam_is_blamed_only_for_a_blur_wider_than_a_pixels_own():
    own = np.linspace(-0.5, 0.5, 1001).std()
    assert "no sign of partial coherence" in describe_blur([0.0, 0.98 * own])
    assert describe_blur([0.0, 1.02 * own]).startswith("Partial coherence blurs")


@pytest.mark.slow
def test_a_recipe_of_a_study_keeps_its_own_choice_of_blur():
    problem = distpr.Diffraction(counted(blurred(abs(forward(two_parts())) ** 2, [0.5, 0.3])))
    keys = {"iterations": 30, "reproducible": True}
    both = distpr.trials(problem, 1, method=["auto", "auto,lbfgs"], **keys).trials["error"]
    alone = [
        distpr.trials(problem, 1, method=each, **keys).trials["error"][0]
        for each in ("auto", "auto,lbfgs")
    ]
    assert list(both) == alone and alone[0] < alone[1]
