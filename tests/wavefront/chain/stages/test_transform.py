"""Tests of `distpr.wavefront.chain.stages.transform`."""

import numpy as np
import pytest
from chain_cases import assert_adjoint
from reference import complex_noise

from distpr.precision import DOUBLE
from distpr.wavefront.chain.stages.transform import AxisTransform


@pytest.mark.parametrize("axis", [-1, -2])
@pytest.mark.parametrize("sizes", [(20, 30, 41.7), (200, 220, 256), (200, 300, 256)])
def test_the_transform_is_a_sum_of_waves(sizes, axis):
    inputs, outputs, period = sizes
    transform = AxisTransform(inputs, outputs, period, DOUBLE)
    x, y = (complex_noise(n, (2, 3, n)).swapaxes(-1, axis) for n in (inputs, outputs))
    waves = np.exp(-2j * np.pi * np.outer(np.arange(inputs), np.arange(outputs)) / period)
    expected = (x.swapaxes(-1, axis) @ waves).swapaxes(-1, axis)
    np.testing.assert_allclose(transform.forward(x, axis), expected, atol=1e-9)
    assert_adjoint(lambda a: transform.forward(a, axis), lambda a: transform.adjoint(a, axis), x, y)
