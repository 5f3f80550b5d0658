"""Tests of `distpr.diffraction.saddle`."""

import numpy as np
import pytest
from patterns import SAMPLE, Sample, forward, solved
from reference import complex_noise, derivative, solver_for

from distpr.solvers.saddle import restrict


@pytest.mark.parametrize("sample", [SAMPLE, Sample((9, 12, 11), "real")])
def test_the_saddles_derivatives_match_finite_differences(sample):
    solver = solver_for(sample.problem(), method="so4d")
    task, values = solver.task, solver.model.transform.values
    saddle, vectors = (
        task.constraints.saddle,
        [task.space.combine(task.space.new()) for _ in range(5)],
    )
    arrays = [complex_noise(seed, sample.shape) for seed in range(5)]
    arrays = [each if sample.constraint == "complex" else each.real for each in arrays]
    for number, (vector, array) in enumerate(zip(vectors, arrays, strict=True)):
        array *= [sample.support, ~sample.support][number % 2] if number < 4 else 3
        values(vector)[:] = array.reshape(-1, sample.shape[-1])
    *directions, x = map(saddle.transform, vectors)
    psi, _ = restrict(task, vectors[4], vectors[:4], saddle.restricted(x, directions))

    def plain(tau):
        rho = arrays[4] + np.tensordot(tau, arrays[:4], 1)
        gap = abs(forward(rho)) - sample.modulus / solver.model.measurements.unit
        return (gap[~sample.mask] ** 2).sum() - (abs(rho[~sample.support]) ** 2).sum()

    tau = np.array([0.7, 0.4, -0.2, 0.3])
    gradient, hessian = psi(tau, True)
    for axis, unit in enumerate(np.eye(4)):
        slope = derivative(lambda h, unit=unit: plain(tau + h * unit))
        assert gradient[axis] == pytest.approx(slope, rel=1e-7)
        bend = derivative(lambda h, unit=unit: psi(tau + h * unit, False)[0])
        np.testing.assert_allclose(hessian[axis], bend, rtol=1e-6)


def test_the_saddles_inner_search_takes_no_transform():
    assert [solved(SAMPLE, name, 10).ffts for name in ("hio", "so2d", "so4d")] == [23, 43, 43]
