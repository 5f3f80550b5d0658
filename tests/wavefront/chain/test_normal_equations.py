"""Tests of `distpr.wavefront.chain.normal_equations`."""

from unittest.mock import patch

import numpy as np
import pytest
from point_sources import field_of_beads

import distpr


@pytest.mark.slow
def test_a_field_has_the_same_answer_from_sparse_matrices_as_from_dense_ones():
    dense = distpr.solve(field_of_beads()).arrays
    with (
        patch("distpr.wavefront.chain.normal_equations.MOST_DENSE", 0),
        patch("distpr.wavefront.chain.unknowns.MOST_COUPLED", 1),
    ):
        sparse = distpr.solve(field_of_beads()).arrays
    np.testing.assert_allclose(sparse["sources/zernike"], dense["sources/zernike"], atol=3e-3)
    np.testing.assert_allclose(sparse["zernike_sigma"][4:], dense["zernike_sigma"][4:], rtol=0.1)
