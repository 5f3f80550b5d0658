"""Runs that are stopped, killed or out of disk, and then resumed."""

import os
import shutil
import signal
import time
from pathlib import Path

import h5py
import numpy as np
import psutil
import pytest
from launching import (
    attempt_on_ranks,
    distpr_command,
    finish,
    kill,
    on_ranks,
    slow,
    start,
    succeeded,
)
from reference import disc_case, field_distance
from telescope import Telescope
from test_diffraction import PLAIN, Sample

import distpr
from distpr.optics.units import parse_duration
from distpr.solvers import METHODS

FIXTURES = Path(__file__).with_name("fixtures")
EXACT = {"reproducible": True, "tolerance": 0, "backend": "pyfftw"}
EXACT_FLAGS = "--reproducible --tolerance 0 --backend pyfftw --no-figure --resume"


def signal_at(iteration, number=signal.SIGUSR1):
    def progress(at):
        if at.iteration == iteration:
            os.kill(os.getpid(), number)

    return progress


def assert_same_result(found, expected, extra_ffts=0):
    assert found.ffts == expected.ffts + extra_ffts
    for name in ("iterations", "evaluations", "error", "stop_reason"):
        assert getattr(found, name) == getattr(expected, name), name
    for name in ("field", "phase", "history/error"):
        assert np.array_equal(found.arrays[name], expected.arrays[name]), name


def assert_same_study(found, expected):
    for name in expected.trials.keys() - {"seconds"}:
        np.testing.assert_array_equal(found.trials[name], expected.trials[name], name)
    for name in (name for name in expected.table if not name.startswith("seconds")):
        np.testing.assert_array_equal(found.table[name], expected.table[name], name)
    np.testing.assert_array_equal(found.agreement["distance"], expected.agreement["distance"])
    assert_same_result(found.best, expected.best)


CHAINABLE = [name for name in METHODS if name != "patches"]
"""The method of scenes stands alone, and is resumed in test_scene.py."""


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


@pytest.mark.parametrize(
    "text, seconds", [(90, 90), ("30min", 1800), ("2 h", 7200), ("1-02:03:04", 93784)]
)
def test_durations(text, seconds):
    assert parse_duration(text) == seconds


ENDLESS = {
    "solve": "--method averaged --iterations 10000000",
    "trials": "--method averaged --iterations 10000000 --starts 4",
}


def wait_for(condition, process):
    deadline = time.monotonic() + 120
    while not condition() and process.poll() is None:
        assert time.monotonic() < deadline
        time.sleep(0.002)


@pytest.mark.parametrize("ranks", [2])
@pytest.mark.parametrize("command", ENDLESS)
def test_the_wall_time_ends_a_run_in_time_with_status_75(command, ranks, scene, tmp_path):
    flags = f"{ENDLESS[command]} {EXACT_FLAGS} -o out.h5 --walltime 3s".split()
    done = distpr_command(ranks, command, scene, *flags, cwd=tmp_path)
    assert done.returncode == 75
    assert done.stderr.count("--resume to continue") == 1
    assert [each.name for each in tmp_path.iterdir()] == ["out.h5.checkpoint"]


@pytest.mark.parametrize("ranks", [3])
@pytest.mark.parametrize("command, number", [("solve", signal.SIGTERM), ("trials", signal.SIGUSR1)])
def test_a_signal_to_one_rank_stops_them_all(command, number, ranks, scene, tmp_path):
    flags = f"{ENDLESS[command]} {EXACT_FLAGS} -o out.h5 --checkpoint-every 0.2".split()
    process = start(ranks, "-m", "distpr", command, scene, *flags, cwd=tmp_path)
    checkpoint = tmp_path / "out.h5.checkpoint"
    wait_for(
        lambda: checkpoint.is_file() or len(list(checkpoint.glob("running-*"))) == ranks, process
    )
    children = psutil.Process(process.pid).children(recursive=True)
    [each for each in children if "python" in each.name()][-1].send_signal(number)
    assert finish(process).returncode == 75


@pytest.mark.parametrize("ranks", [2])
def test_sigterm_to_the_launcher_leaves_a_checkpoint(ranks, scene, tmp_path):
    flags = f"{ENDLESS['solve']} {EXACT_FLAGS} -o out.h5".split()
    process = start(ranks, "-m", "distpr", "solve", scene, *flags, cwd=tmp_path)
    assert "iteration" in process.stderr.readline()
    process.terminate()
    finish(process)
    with h5py.File(tmp_path / "out.h5.checkpoint") as file:
        assert "run" in file


def last_change(folder):
    try:
        return max(
            (
                each.stat().st_mtime_ns
                for each in folder.rglob("*.checkpoint*")
                if each.name[0] != "."
            ),
            default=0,
        )
    except FileNotFoundError:
        return 0


MOMENTS = [2, slow(20)]


def kill_repeatedly(moments, command, flags, scene, folder, finish_and_check):
    """Each job takes up the last one's checkpoint on other ranks, and so does a check of a copy."""
    work, generator, interrupted = folder / "work", np.random.default_rng(20), 0
    for moment in range(moments):
        work.mkdir(exist_ok=True)
        before, ranks = last_change(work), 2 + moment % 2
        arguments = f"{flags} {EXACT_FLAGS} -o out.h5 --checkpoint-every 0.004".split()
        process = start(ranks, "-m", "distpr", command, scene, *arguments, cwd=work)
        wait_for(lambda before=before: last_change(work) > before, process)
        time.sleep(generator.uniform(0, 0.15))
        kill(process)
        assert "distpr:" not in finish(process).stderr
        finish_and_check(shutil.copytree(work, folder / f"copy{moment}") / "out.h5")
        assert [
            each.name for each in (folder / f"copy{moment}").iterdir() if each.suffix != ".csv"
        ] == ["out.h5"]
        if (work / "out.h5").exists():
            shutil.rmtree(work)
        else:
            interrupted += 1
    assert interrupted >= 3 * moments // 4


@pytest.mark.parametrize("moments", MOMENTS)
def test_a_solve_survives_sigkill(moments, scene, tmp_path):
    problem, recipe = distpr.load(scene), "40*(sequential:2,lbfgs:4,averaged:2)"
    settings = {"method": recipe, "relaxation": 0.01, "seed": 3, **EXACT}
    expected = distpr.solve(problem, **settings)

    def finish_and_check(output):
        assert_same_result(distpr.solve(problem, output=output, resume=True, **settings), expected)

    flags = f"--method {recipe} --seed 3 --set solver.relaxation=0.01"
    kill_repeatedly(moments, "solve", flags, scene, tmp_path, finish_and_check)


@pytest.mark.parametrize("moments", MOMENTS)
def test_a_study_survives_sigkill(moments, scene, tmp_path):
    problem = distpr.load(scene)
    settings = {"starts": 12, "method": ["lbfgs", "sequential"], "iterations": 20, **EXACT}
    expected = distpr.trials(problem, **settings)

    def finish_and_check(output):
        journal, seen = output.with_name("out.h5.checkpoint") / "journal.jsonl", []
        recorded = max(0, journal.read_bytes().count(b"\n") - 1) if journal.exists() else 24
        study = distpr.trials(problem, output=output, resume=True, progress=seen.append, **settings)
        assert_same_study(study, expected)
        if seen:  # No finished trial is lost, and none runs again.
            assert [each.finished for each in seen] == list(range(recorded, 25))

    flags = "--starts 12 --method lbfgs --method sequential --iterations 20"
    kill_repeatedly(moments, "trials", flags, scene, tmp_path, finish_and_check)


def stop_a_study(output, after, **settings):
    def progress(at):
        if at.finished == after:
            os.kill(os.getpid(), signal.SIGTERM)

    with pytest.raises(distpr.Interrupted, match=f"{after} of"):
        distpr.trials(disc_case((16, 16)).problem(), output=output, progress=progress, **settings)


def test_a_resumed_study_drops_a_torn_line_and_may_grow(tmp_path):
    output, problem = tmp_path / "study.h5", disc_case((16, 16)).problem()
    settings = {"iterations": 15, **EXACT}
    stop_a_study(output, 3, starts=5, **settings)
    with (tmp_path / "study.h5.checkpoint" / "journal.jsonl").open("ab") as journal:
        journal.write(b'{"number": 3, "se')
    with pytest.raises(distpr.InputError, match=r"solver\.iterations of auto differs"):
        distpr.trials(problem, 5, output=output, resume=True, **settings | {"iterations": 16})
    with pytest.raises(distpr.InputError, match="already holds 3 starts"):
        distpr.trials(problem, 2, output=output, resume=True, **settings)
    grown = distpr.trials(problem, 8, output=output, resume=True, **settings)
    assert_same_study(grown, distpr.trials(problem, 8, **settings))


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


def test_a_study_of_format_version_1_opens(tmp_path):
    study = distpr.read_study(FIXTURES / "study-v1.h5")
    assert list(study.trials["method"]) == ["lbfgs"] * 3 and study.table["successes"] == [3]
    assert study.best.error == study.trials["error"].min()
    distpr.draw(FIXTURES / "study-v1.h5", tmp_path / "figure.png")
    assert (tmp_path / "figure.png").stat().st_size > 10_000


NAMED_FIT = {"method": "gauss-newton", "fit": ["flux", "background", "shift"]}


@pytest.mark.parametrize(
    "name, settings", [("auto-v1", {}), ("named-v1", NAMED_FIT), ("auto-v2", {})]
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
