"""Tests of `distpr.wavefront.automatic.field`."""

import numpy as np
import pytest
from launching import on_ranks
from point_sources import BENCH, PLACES, field_of_beads

import distpr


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
