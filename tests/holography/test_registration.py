"""Tests of `distpr.holography.registration`."""

import numpy as np
import pytest
from launching import on_ranks
from waves import DISTANCES, WAVE, holography, propagated

import distpr


def tilted(comm, fit):
    drift = np.array([0.02, -0.03]) / 1e-6
    images = [abs(propagated(WAVE, each, each * drift)) ** 2 for each in DISTANCES]
    result = distpr.solve(holography(images), fit=[fit], comm=comm.mpi)
    tilt = [result.arrays[f"fitted/tilt_{axis}"] for axis in "yx"]
    predicted = distpr.propagate(result, "40 um", comm=comm.mpi)
    return tilt, abs(abs(predicted) - abs(propagated(WAVE, 40e-6, 40e-6 * drift))).max()


@pytest.mark.filterwarnings("ignore:Over")
@pytest.mark.parametrize("ranks, fit", [(1, "shift"), (1, "tilt"), (2, "tilt")])
def test_a_fitted_tilt_predicts_a_plane_that_was_left_out(ranks, fit):
    tilt, miss = on_ranks(ranks, tilted, fit)[0]
    np.testing.assert_allclose(tilt, [0.02, -0.03], atol=1e-3)
    assert miss < 0.01


def registered(comm, images):
    result = distpr.solve(holography(images), fit=["shift", "distance"], comm=comm.mpi)
    return result.error, result.arrays["planes/shift"], result.arrays["planes/distance"]


@pytest.mark.parametrize("ranks", [1, 3])
def test_shifts_and_distances_are_refined(ranks):
    shifts = np.array([[0, 0], [0.6, -0.4], [-0.3, 0.8], [0.5, 0.5]])
    distances = DISTANCES * [1, 1.05, 0.97, 1.04]
    places = zip(distances, shifts, strict=True)
    images = np.array([abs(propagated(WAVE, *place)) ** 2 for place in places])
    error, found_shifts, found_distances = on_ranks(ranks, registered, images)[0]
    assert error < 0.1 * distpr.solve(holography(images)).error
    assert abs(found_shifts - shifts).max() < 0.05
    assert abs(found_distances - distances).max() < 0.3e-6
