"""Point sources on the optical bench, and measured sets beside their references."""

import json

import pytest
from optical_bench import Bench

import distpr

BENCH = Bench()
PHOTONS = 1e5


@pytest.fixture(scope="session")
def plain():
    return distpr.solve(BENCH.problem(PHOTONS * BENCH.light(48, (1.3, -2.1))))


def solve_measured(comm, folder, changes):
    return distpr.solve(distpr.load(folder / "problem.toml", changes), comm=comm.mpi)


def assert_near_the_reference(result, folder):
    reference = json.loads((folder / "reference.json").read_text())
    for j, value in reference["zernike_rad"].items():
        assert result.zernike[int(j) - 1] == pytest.approx(value, abs=reference["tolerance_rad"]), j
    assert result.verdict != "poor", result.advice
