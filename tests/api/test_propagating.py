"""Tests of `distpr.api.propagating`."""

import h5py
import numpy as np
import pytest
from launching import on_ranks
from waves import OPTICS, WAVE, propagated

import distpr


def refocused(comm, path):
    return distpr.propagate(WAVE, "-4um..6um:2.5um", output=path, comm=comm.mpi, **OPTICS)


@pytest.mark.parametrize("ranks", [1, 3])
def test_a_range_of_distances_gives_a_stack(ranks, tmp_path):
    stack, distances = on_ranks(ranks, refocused, tmp_path / "z.h5")[0], np.linspace(-4, 6, 5) / 1e6
    np.testing.assert_allclose(stack, [propagated(WAVE, each) for each in distances], atol=1e-12)
    with h5py.File(tmp_path / "z.h5") as file:
        np.testing.assert_array_equal(file["field"], stack)
        np.testing.assert_allclose(file["distance"], distances)
    for listed in (["-4 um", "1 um"], "-4um,1um"):
        np.testing.assert_allclose(distpr.propagate(WAVE, listed, **OPTICS), stack[[0, 2]])
