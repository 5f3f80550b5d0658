"""Tests of `distpr.results.checkpoints`."""

import shutil
import signal

import numpy as np
import pytest
from launching import (
    FIXTURES,
    attempt_on_ranks,
    on_ranks,
    succeeded,
)
from patterns import PLAIN, Sample
from reference import disc_case, field_distance
from resuming import EXACT, assert_same_result, signal_at
from telescope import Telescope

import distpr
from distpr.solvers import METHODS

CHAINABLE = [name for name in METHODS if name not in ("patches", "paganin", "ctf")]
"""The method of scenes stands alone, and is resumed in test_scene.py. The direct methods take one
step, and so cannot be stopped midway."""


def problem_for(method):
    if method == "gauss-newton":
        return disc_case((37, 50)).problem(basis="zernike:10")
    if method in PLAIN or method in ("dykstra", "so1d", "so2d", "so4d"):
        return Sample((21, 26)).problem()
    return disc_case((37, 50)).problem()


def second_stage(method):
    first = "steepest" if method == "gauss-newton" else "averaged"
    return {"method": f"{first}:2,{method}", "iterations": 12, "seed": 1, **EXACT}


def stop_every_method(comm, folder):
    for method in CHAINABLE:
        with pytest.raises(distpr.Interrupted, match="after 7 iterations"):
            output, settings = folder / f"{method}.h5", second_stage(method)
            distpr.solve(problem_for(method), output=output, progress=signal_at(6), **settings)


@pytest.mark.parametrize("ranks", [3])
def test_every_method_resumes_bit_for_bit_on_other_ranks(ranks, tmp_path):
    on_ranks(ranks, stop_every_method, tmp_path)
    for method in CHAINABLE:
        problem, settings, seen = problem_for(method), second_stage(method), []
        output = tmp_path / f"{method}.h5"
        resumed = distpr.solve(
            problem, output=output, resume=True, progress=seen.append, **settings
        )
        assert seen[0].iteration == 7, method
        again = 2 if method == "so4d" else 0  # It transforms its two stored directions anew.
        assert_same_result(resumed, distpr.solve(problem, **settings), again)
    assert not list(tmp_path.glob("*.checkpoint"))
    assert signal.getsignal(signal.SIGUSR1) == signal.SIG_DFL


def test_resume_starts_afresh_refuses_other_work_and_knows_when_it_is_done(tmp_path):
    case, output = disc_case(), tmp_path / "result.h5"
    with pytest.raises(distpr.Interrupted):
        distpr.solve(
            case.problem(), output=output, resume=True, progress=signal_at(0, signal.SIGTERM)
        )
    swapped = case.images[:, [1, 0, *range(2, 48)]]
    refusals = {
        "Pass --resume": (case.problem(), {}),
        "images.path differs": (case.problem(swapped), {"resume": True}),
        "pupil.amplitude differs": (case.problem(amplitude="free"), {"resume": True}),
        "solver.method differs": (case.problem(), {"resume": True, "method": "steepest"}),
    }
    for message, (problem, options) in refusals.items():
        with pytest.raises(distpr.InputError, match=message):
            distpr.solve(problem, output=output, **options)

    first = distpr.solve(case.problem(), output=output, resume=True, tolerance=1e-9)
    assert field_distance(first.field, case.field) < 1e-7
    again = distpr.solve(
        case.problem(), output=output, resume=True, tolerance=1e-9, progress=pytest.fail
    )
    assert_same_result(again, first)
    with pytest.raises(distpr.InputError, match="another problem"):
        distpr.solve(case.problem(swapped), output=output, resume=True)


def test_a_damaged_checkpoint_is_explained(tmp_path):
    (tmp_path / "result.h5.checkpoint").write_bytes(b"not what it seems")
    with pytest.raises(distpr.InputError, match="truncated"):
        distpr.solve(disc_case().problem(), output=tmp_path / "result.h5", resume=True)


def fill_the_disk(comm, output):
    import resource

    def progress(at):
        if at.iteration == 3:
            resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, resource.RLIM_INFINITY))

    settings = {"method": "lbfgs", "iterations": 9, "checkpoint_every": 1e-6, **EXACT}
    with pytest.raises(OSError, match=r"Cannot write .*result.h5: File too large"):
        distpr.solve(disc_case().problem(), output=output, progress=progress, **settings)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
def test_a_full_disk_leaves_the_previous_checkpoint_whole(ranks, tmp_path):
    output, seen = tmp_path / "result.h5", []
    done, _ = attempt_on_ranks(ranks, fill_the_disk, output)
    assert "going on without this checkpoint" in succeeded(done).stderr
    assert [each.name for each in tmp_path.iterdir()] == ["result.h5.checkpoint"]
    problem, settings = disc_case().problem(), {"method": "lbfgs", "iterations": 9, **EXACT}
    resumed = distpr.solve(problem, output=output, resume=True, progress=seen.append, **settings)
    assert seen[0].iteration == 3
    assert_same_result(resumed, distpr.solve(problem, **settings))


def stored_problem():
    """The problem of the checkpoints in tests/fixtures, which names it by its bytes."""
    with np.load(FIXTURES / "problem.npz") as arrays:
        return distpr.Wavefront(**arrays)


def test_checkpoints_of_format_version_1_resume(tmp_path):
    folder, seen = shutil.copytree(FIXTURES, tmp_path / "copy"), []
    output = folder / "solve-v1.h5"
    result = distpr.solve(
        stored_problem(), method="lbfgs", output=output, resume=True, progress=seen.append
    )
    assert seen[0].iteration == 4 and result.error < 1e-6

    seen, output = [], folder / "trials-v1.h5"
    study = distpr.trials(
        stored_problem(), 3, method="lbfgs", output=output, resume=True, progress=seen.append
    )
    assert seen[0].finished == 1 and study.trials["success"].all()


NAMED_FIT = {"method": "gauss-newton", "fit": ["flux", "background", "shift"]}


@pytest.mark.parametrize(
    "name, settings", [("auto-v1", {}), ("named-v1", NAMED_FIT), ("auto-v2", {}), ("auto-v3", {})]
)
def test_an_instruments_checkpoint_of_any_version_resumes_near_its_answer(tmp_path, name, settings):
    telescope, seen = Telescope(width=25, pixels=27, modes=8), []
    with np.load(FIXTURES / "instrument.npz") as arrays:
        problem = telescope.problem(**arrays)
    shutil.copy(FIXTURES / f"{name}.h5.checkpoint", tmp_path)
    result = distpr.solve(
        problem, output=tmp_path / f"{name}.h5", resume=True, progress=seen.append, **settings
    )
    assert seen[0].iteration > 0 and seen[0].error < 1.2 * result.error
    assert telescope.miss(result) < 0.01 and result.verdict == "good"
