"""Tests of `distpr.holography.readings` and `evenness`."""

import json

import numpy as np
import pytest
from launching import on_ranks
from specimens import dense_specimen, image_of, metres, solved

import distpr


def dense(comm, seed):
    case = dense_specimen(seed, 96)
    settings = {"comm": comm.mpi, "reproducible": True, "precision": "single", "iterations": 60}
    return solved(case, image_of(case), metres(case, 1), settings)


@pytest.mark.slow
@pytest.mark.parametrize("ranks, seed, material", [(1, 0, "absorption"), (1, 9, "phase")])
def test_one_hologram_determines_a_dense_object_of_a_pure_material(ranks, seed, material):
    result = on_ranks(ranks, dense, seed)[0]
    assert dense_specimen(seed, 96).dense_miss(result.field) < 0.25 and result.verdict == "fair"
    assert any(f"prior: total-variation, pure-{material}" in note for note in result.notes)
    assert {b"priors", b"beams", b"padding"} <= set(result.arrays["candidates/stage"])


@pytest.mark.slow
@pytest.mark.parametrize("ranks, seed", [(1, 2), (1, 3)])
def test_a_dense_object_that_absorbs_and_delays_is_poor(ranks, seed):
    assert on_ranks(ranks, dense, seed)[0].verdict == "poor"


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2])
def test_the_reading_does_not_depend_on_the_ranks(ranks):
    one, several = (on_ranks(count, dense, 0)[0] for count in (1, ranks))
    np.testing.assert_array_equal(one.field, several.field)
    for name in ("candidates/name", "candidates/score", "widest_feature"):
        np.testing.assert_array_equal(one.arrays[name], several.arrays[name])


@pytest.mark.slow
def test_measured_bars_in_an_uneven_beam_lose_their_twin(data):
    folder, inner = data / "bar-target", np.s_[24:-24, 24:-24]
    result = distpr.solve(distpr.load(folder / "problem.toml"), precision="single")
    wanted = json.loads((folder / "reference.json").read_text())
    focused = np.load(folder / "focused.npy")[inner].astype(float)
    light = np.roll(abs(result.field) ** 2, (6, -28), (0, 1))[inner]
    assert np.corrcoef(light.ravel(), focused.ravel())[0, 1] >= wanted["correlation"]
    dark, bright = np.quantile(focused, [0.1, 0.5])
    bars = light[focused < dark].mean() / light[focused > bright].mean()
    assert bars <= wanted["bars_over_clear"] and result.verdict == "fair"
    assert any("beam is uneven" in note for note in result.notes)
