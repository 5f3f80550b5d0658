"""Tests of `distpr.diffraction.nonnegative`."""

import numpy as np
import pytest
from patterns import Sample, forward, solved
from reference import field_distance


@pytest.mark.parametrize("method", ["steepest", "ncg", "lbfgs", "lbfgs-wolfe", "newton"])
def test_a_descent_keeps_an_object_nonnegative(method):
    sample, rng = Sample((21, 26), "nonnegative"), np.random.default_rng(1)
    truth = sample.support * np.maximum(rng.normal(0.3, 1, sample.shape), 0)
    sample.modulus = abs(forward(truth))
    sample.start = truth + 0.2 * sample.support * rng.normal(size=sample.shape)
    result = solved(sample, method, 300, tolerance=1e-6)
    assert result.field.real.min() >= 0 and field_distance(result.field, truth) < 1e-3
