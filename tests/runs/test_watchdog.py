"""Tests of `distpr.runs.watchdog`."""

import signal
from types import SimpleNamespace

import h5py
import psutil
import pytest
from launching import (
    distpr_command,
    finish,
    start,
)
from resuming import EXACT_FLAGS, wait_for

from distpr.parallel.communicator import Communicator
from distpr.parallel.signals import StopRequests
from distpr.runs import watchdog
from distpr.schema.settings import Settings

STATE = 4 * 16 * 256**3
"""Bytes of four complex vectors of 256^3."""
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
    assert any("iteration" in line for line in iter(process.stderr.readline, ""))
    process.terminate()
    finish(process)
    with h5py.File(tmp_path / "out.h5.checkpoint") as file:
        assert "run" in file


def simulate_job(monkeypatch, write, *, groups=512, walltime=4 * 3600, searching=0, **settings):
    """The seconds of work, the time of the end, and the times at which checkpoints began.

    The groups move in step, the worst case for a shared disk, so one stands for all. Setting up
    takes two minutes and a step three seconds. In the first `searching` seconds there is no run.
    """
    clock, worked, saves = SimpleNamespace(now=120.0), 0.0, []
    monkeypatch.setattr(watchdog, "time", SimpleNamespace(monotonic=lambda: clock.now))
    keys = Settings(walltime=walltime, **settings)
    dog = watchdog.Watchdog(Communicator(), StopRequests(began=0.0), keys)
    dog.expect(STATE, groups)

    def save():
        saves.append(clock.now)
        clock.now += write if worked >= searching else 0.01

    while dog.allows_more(save, is_whole=worked >= searching):
        clock.now, worked = clock.now + 3, worked + 3
    assert saves[-1] + write == pytest.approx(clock.now), "the last step is not saved"
    return worked, clock.now, saves


@pytest.mark.parametrize("searching", [0, 2000])
@pytest.mark.parametrize("disk", [2.5e9, 5e9, 512 * 50e6, 1e12])
def test_512_groups_at_256_cubed_work_for_nine_tenths_of_four_hours(disk, searching, monkeypatch):
    worked, end, _ = simulate_job(monkeypatch, 512 * STATE / disk, searching=searching)
    assert worked >= 0.9 * 4 * 3600
    assert end <= 4 * 3600 - 30


@pytest.mark.parametrize("disk, share", [(1e9, 0.8), (2e8, 0.5), (5e7, 0.04)])
def test_on_a_slow_disk_a_job_still_works_and_ends_in_time(disk, share, monkeypatch):
    worked, end, _ = simulate_job(monkeypatch, 512 * STATE / disk)
    assert worked >= share * 4 * 3600 and end <= 4 * 3600


def test_a_job_shorter_than_the_interval_times_a_checkpoint_early(monkeypatch):
    worked, end, saves = simulate_job(monkeypatch, 100, walltime=600)
    assert len(saves) == 2 and worked >= 200 and end <= 600


def test_quick_checkpoints_and_chosen_ones_keep_their_interval(monkeypatch):
    for write, settings, interval in ((1, {}, 600), (100, {"checkpoint_every": 900}, 900)):
        saves = simulate_job(monkeypatch, write, groups=1, **settings)[2]
        assert saves[2] - saves[1] == pytest.approx(interval + write, abs=3)
