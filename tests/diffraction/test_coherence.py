"""Tests of `distpr.diffraction.coherence`."""

import numpy as np
import pytest
from compact_objects import blurred
from launching import on_ranks
from patterns import forward

import distpr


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
