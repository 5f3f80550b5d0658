"""Tests of `distpr.wavefront.findings.uncertainty`."""

from dataclasses import replace

import numpy as np
import pytest
from instrument_cases import SMALL, USUAL

import distpr


@pytest.mark.slow
def test_error_bars_cover_the_truth_as_often_as_they_say():
    telescope = replace(SMALL, band=(0.95, 1.0, 1.05), photons=3e5)
    light, covered = telescope.light(), []
    truth = [*telescope.coefficients, 1.0, *telescope.background]
    for seed in range(200):
        problem = telescope.problem(telescope.record(seed, light))
        found = distpr.solve(problem, method="gauss-newton", fit=[*USUAL, "defocus_scale"]).arrays
        values, sigmas = (
            np.hstack(
                [found[a][2:], found[f"fitted/defocus_scale{b}"], found[f"planes/background{b}"]]
            )
            for a, b in (("modes/value", ""), ("modes/sigma", "_sigma"))
        )
        covered.append(abs(values - truth) < sigmas)
    assert 0.6 <= np.mean(covered) <= 0.76 and 0.6 <= np.mean(covered, axis=0)[:5].mean() <= 0.76
    np.testing.assert_allclose(found["zernike_sigma"][3:8], sigmas[:5], rtol=0.02)
