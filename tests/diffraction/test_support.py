"""Tests of `distpr.diffraction.support`."""

import numpy as np
import pytest
from patterns import Sample, backward
from reference import solver_for
from scipy.ndimage import gaussian_filter

import distpr


def test_the_first_support_and_shrinkwrap_follow_their_formulas():
    sample = Sample((41, 48))
    rule = {"every": 1, "sigma": 2, "final_sigma": 2, "threshold": 0.3}
    solver = solver_for(
        sample.problem(support=None, mask=None, shrinkwrap=rule), start=sample.start
    )
    autocorrelation = abs(backward(sample.modulus**2))
    assert np.array_equal(solver.model.support, autocorrelation >= 0.04 * autocorrelation.max())
    sample.mask[:] = False
    blurred = gaussian_filter(abs(sample.on_modulus(sample.start)), 2, mode="wrap", truncate=8)
    shrinkwrap, x = solver.task.refinement, solver.begin().state.x
    shrinkwrap.refine(x, 1)
    assert np.array_equal(solver.model.support, blurred >= 0.3 * blurred.max())
    shrinkwrap.refine(x * np.nan, 1)
    assert solver.model.support.any()


@pytest.mark.parametrize("method", ["hio", "so4d", "dykstra"])
def test_a_run_under_shrinkwrap_resumes_to_the_same_bits(tmp_path, method):
    problem = Sample((9, 12, 11)).problem(support=None, shrinkwrap={"every": 3})
    settings = {"method": method, "iterations": 9, "reproducible": True, "tolerance": 0}
    whole = distpr.solve(problem, **settings)
    for _ in range(8):
        with pytest.raises(distpr.Interrupted):
            distpr.solve(problem, output=tmp_path / "r.h5", resume=True, walltime=1e-3, **settings)
    resumed = distpr.solve(problem, output=tmp_path / "r.h5", resume=True, **settings)
    assert np.array_equal(resumed.field, whole.field)
