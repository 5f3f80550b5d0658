"""Tests of `distpr.diffraction.mirrored`."""

import numpy as np
import pytest
from patterns import Sample, forward, solved

import distpr


@pytest.mark.parametrize("method", ["hio", "lbfgs"])
def test_a_real_objects_error_is_that_against_the_measured_pattern(method):
    sample, rng = Sample((21, 26), "nonnegative"), np.random.default_rng(0)
    data, mask = (
        sample.modulus * rng.uniform(0.8, 1.2, sample.shape),
        rng.random(sample.shape) < 0.1,
    )
    problem = distpr.Diffraction(
        data**2, mask=mask, support=sample.support, constraint="nonnegative", centre=[10, 13]
    )
    result = solved(sample, method, problem=problem)
    residual, norm = (
        np.linalg.norm(each[~mask]) for each in (abs(forward(result.field)) - data, data)
    )
    assert result.error == pytest.approx(residual / norm, rel=1e-6)
