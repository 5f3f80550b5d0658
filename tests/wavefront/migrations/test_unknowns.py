"""Tests of `distpr.wavefront.migrations.unknowns`: checkpoints outlive a change of the effects."""

import json
import shutil

import h5py
import numpy as np
import pytest
from chain_cases import SMALL
from launching import FIXTURES, on_ranks
from resuming import EXACT, signal_at
from telescope import Telescope
from toy_effects import Ghost, Ripple, listed

import distpr
from distpr.wavefront.chain.effects import EFFECTS
from distpr.wavefront.migrations.unknowns import sizes_in_patch, stored_places

FIT = {"fit": ["flux", "shift", "apodisation"], **EXACT}
TELESCOPE = Telescope(width=25, pixels=27, modes=8)


def stop(problem, output, iteration, **settings):
    with pytest.raises(distpr.Interrupted):
        distpr.solve(problem, output=output, progress=signal_at(iteration), **settings)


def resume_with_more_effects(comm, output, basis, settings):
    with listed(Ripple, Ghost, *EFFECTS):
        problem = SMALL.problem(basis=basis)
        return distpr.solve(problem, output=output, resume=True, comm=comm.mpi, **settings).error


@pytest.mark.parametrize(
    "ranks, method, basis",
    [
        (1, "gauss-newton", "zernike:8"),
        pytest.param(2, "lbfgs", "zernike:8,pixels", marks=pytest.mark.slow),
    ],
)
def test_a_run_goes_on_unchanged_with_new_effects_ahead_of_its_own(tmp_path, ranks, method, basis):
    problem, settings = SMALL.problem(basis=basis), {"method": method, "iterations": 5, **FIT}
    stop(problem, output := tmp_path / "r.h5", 2, **settings)
    on_ranks(ranks, resume_with_more_effects, output, basis, settings)
    resumed, whole = distpr.read_result(output), distpr.solve(problem, **settings)
    for name in ("history/error", "field", "fitted/apodisation"):
        np.testing.assert_allclose(resumed.arrays[name], whole.arrays[name], rtol=1e-8)


def test_a_run_whose_free_unknowns_changed_places_goes_on_from_its_estimate(tmp_path):
    problem, seen = SMALL.problem(), []
    settings = {"method": "gauss-newton", "fit": [*FIT["fit"], "background", "ripple"]}
    with listed(Ripple, *EFFECTS):
        stop(problem, output := tmp_path / "r.h5", 2, **settings)
        whole = distpr.solve(problem, **settings)
    with listed(*EFFECTS, Ripple):
        found = distpr.solve(problem, output=output, resume=True, progress=seen.append, **settings)
    assert seen[0].iteration == 3 and found.error == pytest.approx(whole.error, rel=1e-3)
    for name in ("fitted/ripple_0", "fitted/ripple_1", "fitted/apodisation"):
        assert found.arrays[name] == pytest.approx(whole.arrays[name], abs=1e-3)


def resume_stored(folder, name, **settings):
    with np.load(FIXTURES / "instrument.npz") as arrays:
        problem = TELESCOPE.problem(**arrays)
    result = distpr.solve(problem, output=folder / f"{name}.h5", resume=True, **settings)
    assert TELESCOPE.miss(result) < 0.01 and result.verdict == "good"
    return any("began again" in note for note in result.notes)


@pytest.mark.parametrize("name", ["auto-v2", "auto-v3", "search-v2"])
def test_stored_checkpoints_resume_with_new_effects(tmp_path, name):
    shutil.copy(FIXTURES / f"{name}.h5.checkpoint", tmp_path)
    with listed(Ripple, Ghost, *EFFECTS):
        assert resume_stored(tmp_path, name) == (name == "search-v2")


def test_a_run_whose_block_has_another_size_begins_again(tmp_path):
    with h5py.File(shutil.copy(FIXTURES / "auto-v3.h5.checkpoint", tmp_path), "r+") as file:
        file.attrs["unknowns"] = json.dumps(json.loads(file.attrs["unknowns"]) | {"modes": 6})
    assert resume_stored(tmp_path, "auto-v3")


def test_each_patch_of_a_scene_keeps_its_own_values_and_variances():
    stored, present = sizes_in_patch({"a": 2, "b": 1}, 1), sizes_in_patch({"c": 1, "a": 2}, 1)
    first, second = stored_places(stored, present, 2).reshape(2, -1).tolist()
    assert first == [0, -1, 1, 2, -1, 4, 5] and second == [7, -1, 8, 9, -1, 11, 12]
