"""Point sources on the optical bench, and measured sets beside their references."""

import json
from dataclasses import replace

import numpy as np
import pytest
from optical_bench import Bench

import distpr

BENCH = Bench()
PHOTONS = 1e5
PLACES = [(y, x) for y in (25, 75, 125) for x in (25, 75, 125)]


@pytest.fixture(scope="session")
def plain():
    return distpr.solve(BENCH.problem(PHOTONS * BENCH.light(48, (1.3, -2.1))))


def field_of_beads():
    """Astigmatism grows along x. The middle bead is a clump, and one more lies at the edge."""
    bench, light = replace(BENCH, planes=(-1, -0.5, 0, 0.5, 1), samples=48), np.zeros((5, 200, 200))
    for y, x in [*PLACES, (2, 50)]:
        bead = bench.light(48, modes=bench.modes | {5: 0.002 * (x - 75) - 0.15})
        light[:, y + 1 : y + 49, x + 1 : x + 49] += PHOTONS * bead * (1 + 1.2 * (y == x == 75))
    return bench.problem(light[:, 25:175, 25:175] + np.linspace(0, 30, 150))


def solve_measured(comm, folder, changes):
    return distpr.solve(distpr.load(folder / "problem.toml", changes), comm=comm.mpi)


def assert_near_the_reference(result, folder):
    reference = json.loads((folder / "reference.json").read_text())
    for j, value in reference["zernike_rad"].items():
        assert result.zernike[int(j) - 1] == pytest.approx(value, abs=reference["tolerance_rad"]), j
    assert result.verdict != "poor", result.advice
