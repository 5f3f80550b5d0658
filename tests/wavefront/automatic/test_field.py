"""Tests of `distpr.wavefront.automatic.field`."""

from dataclasses import replace

import numpy as np
import pytest
from launching import on_ranks
from point_sources import BENCH, PHOTONS

import distpr

PLACES = [(y, x) for y in (25, 75, 125) for x in (25, 75, 125)]


def field_of_beads():
    """Astigmatism grows along x. The middle bead is a clump, and one more lies at the edge."""
    bench, light = replace(BENCH, planes=(-1, -0.5, 0, 0.5, 1), samples=48), np.zeros((5, 200, 200))
    for y, x in [*PLACES, (2, 50)]:
        bead = bench.light(48, modes=bench.modes | {5: 0.002 * (x - 75) - 0.15})
        light[:, y + 1 : y + 49, x + 1 : x + 49] += PHOTONS * bead * (1 + 1.2 * (y == x == 75))
    return bench.problem(light[:, 25:175, 25:175] + np.linspace(0, 30, 150))


def solve_the_field(comm):
    result = distpr.solve(field_of_beads(), reproducible=True, comm=comm.mpi)
    return result.arrays, result.notes, result.verdict


@pytest.mark.parametrize("ranks", [3])
def test_a_field_gives_one_pupil_and_each_beads_own(ranks):
    found, notes, verdict = on_ranks(1, solve_the_field)[0]
    assert BENCH.miss(found["zernike"]) < 0.03 and verdict != "poor"
    assert "1 too near the edge, 1 bright enough to be a clump" in " ".join(notes)
    places = found["sources/place"]
    assert sorted(map(tuple, places.round())) == [each for each in PLACES if each != (75, 75)]
    np.testing.assert_allclose(
        found["sources/zernike"][:, 4], 0.002 * (places[:, 1] - 75) - 0.15, atol=0.02
    )
    np.testing.assert_allclose(found["sources/trend"][4], [0, 0.002], atol=2e-4)
    assert found["zernike_sigma"][4] == pytest.approx(0.1 * np.sqrt(6 / 7 / 8), rel=0.3)
    assert np.array_equal(on_ranks(ranks, solve_the_field)[-1][0]["phase"], found["phase"])


@pytest.mark.parametrize("places, expected", [("brightest", (75, 75)), ([[124, 26]], (125, 25))])
def test_the_sources_can_be_named(places, expected):
    problem = field_of_beads().model_copy(update={"source_places": places})
    np.testing.assert_allclose(distpr.solve(problem).arrays["sources/place"], [expected], atol=0.1)
