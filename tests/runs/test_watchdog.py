"""Tests of `distpr.runs.watchdog`."""

import signal

import h5py
import psutil
import pytest
from launching import (
    distpr_command,
    finish,
    start,
)
from resuming import EXACT_FLAGS, wait_for

ENDLESS = {
    "solve": "--method averaged --iterations 10000000",
    "trials": "--method averaged --iterations 10000000 --starts 4",
}


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2])
def test_sigterm_to_the_launcher_leaves_a_checkpoint(ranks, scene, tmp_path):
    flags = f"{ENDLESS['solve']} {EXACT_FLAGS} -o out.h5".split()
    process = start(ranks, "-m", "distpr", "solve", scene, *flags, cwd=tmp_path)
    assert "iteration" in process.stderr.readline()
    process.terminate()
    finish(process)
    with h5py.File(tmp_path / "out.h5.checkpoint") as file:
        assert "run" in file
