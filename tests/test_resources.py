"""Threads, the forecast of memory, the scaling command, and the caches that start-up relies on."""

import os
import re
import tracemalloc

import numpy as np
import pytest
from launching import distpr_command, on_fresh_ranks, python, slow, succeeded

import distpr
from distpr.parallel import control_groups, threads
from distpr.parallel.communicator import Communicator
from distpr.parallel.compiled import is_private
from distpr.runs.choices import settings_for
from distpr.runs.forecast import PROCESS_BYTES, Forecast
from distpr.runs.scaling import Network, ScalingModel, TimedCase, Timing, rank_counts, weak_size
from distpr.transform.backends import try_backend


def shares_of_twelve_cores(comm):
    threads._cores, threads.cpu_quota = lambda: set(range(12)), lambda: np.inf
    for name in threads.LIMIT_VARIABLES:
        os.environ.pop(name, None)
    group = comm.split(comm.rank)
    found = [threads.usable_threads(comm), threads.usable_threads(group)]
    threads._cores = lambda: {2 * comm.rank, 2 * comm.rank + 1}
    found.append(threads.usable_threads(comm))
    os.environ["OMP_NUM_THREADS"] = "1"
    return [*found, threads.usable_threads(comm)]


@pytest.mark.parametrize(("ranks", "expected"), [(1, [8, 8, 2, 1]), (3, [4, 1, 2, 1])])
def test_ranks_share_the_cores(ranks, expected):
    assert on_fresh_ranks(ranks, shares_of_twelve_cores) == ranks * [expected]


def test_threads_leave_the_bits_alone(scene, monkeypatch):
    monkeypatch.setattr("distpr.transform.stages.LEAST_THREAD_WORK", 1)
    problem = distpr.load(scene)
    one, three = (distpr.solve(problem, threads=n, reproducible=True).field for n in (1, 3))
    assert np.array_equal(one, three)


@pytest.mark.parametrize("method", ["auto", slow("lbfgs:8")])
def test_the_forecast_matches_what_is_allocated(method, tmp_path):
    problem = distpr.load(distpr.simulate("seven-segment", tmp_path, size=1536))
    keys = {"method": method, "threads": 1, "tolerance": 1e-3}
    forecast = Forecast.of(problem, settings_for(problem, keys), Communicator())
    distpr.solve(problem, **keys | {"iterations": 1})  # Compiling allocates too.
    tracemalloc.start()
    distpr.solve(problem, gather=False, **keys)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert forecast.bytes_per_rank(1, forecast.least) - PROCESS_BYTES == pytest.approx(peak, 0.2)


def test_a_layout_holds_a_problem_that_one_node_cannot():
    images = np.broadcast_to(1.0, (2, 65536, 65536))
    problem = distpr.Holography(images, wavelength="1 um", pixel="5 um", distance=["0 m", "1 mm"])
    forecast = Forecast.of(problem, settings_for(problem, {}), Communicator())
    nodes, ranks = forecast.layout(256e9, 64)
    assert nodes > 1
    assert 100e9 < ranks * forecast.bytes_per_rank(nodes * ranks, forecast.most) < 256e9


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_dry_run_writes_nothing(ranks, scene, tmp_path):
    text = succeeded(distpr_command(ranks, "solve", scene, "--dry-run", cwd=tmp_path)).stdout
    assert re.search(rf"GiB for each rank, [\d.]+ GiB over {ranks} rank", text)
    assert text.count("Layout") == 1
    assert ("slabs; each rank sends" in text) == (ranks > 1)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("ranks", [2])
def test_a_dry_run_tells_of_a_split_by_planes(ranks, tmp_path):
    problem = distpr.simulate("binned-bar-chart", tmp_path, size=32)
    flags = "--dry-run", "--method", "lbfgs"
    assert (
        "on 2 teams of 1 rank" in succeeded(distpr_command(ranks, "solve", problem, *flags)).stdout
    )


@pytest.mark.parametrize("ranks", [3])
def test_scaling_keeps_measurements_and_predictions_apart(ranks):
    text = succeeded(distpr_command(ranks, "scaling", "--size", 64)).stdout
    measured, predicted = (
        re.findall(r"^ +(\d+) +(\d+) ", part, re.M) for part in text.split("Predicted")
    )
    assert [int(count) for count, _ in measured] == [1, 2, 3, 1, 2, 3]
    assert ("1024", "2048") in predicted


def test_the_scaling_model_adds_up():
    def seconds(case, size, ranks):
        model = ScalingModel.fitted(case, Timing(1, size, 0.4), Network(0.0, 1e8))
        return model.seconds(size, ranks)

    assert seconds(TimedCase(), 1024, 1) == pytest.approx(0.4)
    there_and_back = 2 * 16 * 512 * 256 / 1e8  # Half of the pupil.
    assert seconds(TimedCase(planes=16), 1024, 2) == pytest.approx(0.2 + there_and_back)
    there_and_back = 2 * 16 * 1024 * 1024 / 1e8  # A quarter of the grid, in eight batches.
    assert seconds(TimedCase("diffraction"), 2048, 2) == pytest.approx(there_and_back + 0.2 / 8)
    assert (rank_counts(12), weak_size(1024, 4), weak_size(1024, 2)) == (
        [1, 2, 4, 8, 12],
        2048,
        1536,
    )


@pytest.mark.parametrize("backend", ["mpi4py-fft", slow("pyfftw")])
def test_a_second_run_finds_the_wisdom_and_the_kernels(backend, scene, tmp_path):
    if try_backend(backend) is None:
        pytest.skip(f"{backend} is not installed")
    other = distpr.simulate("seven-segment", tmp_path / "other", size=48)
    script = (
        "import sys, distpr; distpr.solve(distpr.load(sys.argv[1]), backend=sys.argv[2], "
        "method='lbfgs'); print('numba.np.arraymath' in sys.modules)"
    )
    stored = []
    for problem in (scene, other, scene):
        done = python(1, "-c", script, problem, backend, env={"DISTPR_CACHE": str(tmp_path)})
        stored.append(set(next(tmp_path.glob("*.wisdom")).read_text().splitlines()))
    assert stored[0] < stored[1] == stored[2]
    assert succeeded(done).stdout.strip() == "False"


def test_an_unusable_cache_does_no_harm(scene, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("DISTPR_CACHE", str(tmp_path / "file" / "cache"))
    assert distpr.solve(distpr.load(scene)).error < 1e-6


DOUBLING = """
import errno, sys, numpy as np
from distpr.parallel.communicator import Communicator
from distpr.parallel.compiled import kernel
from distpr.precision import DOUBLE

@kernel("{real}[::1]")
def double(values):
    for i in range(values.size):
        values[i] *= 2

def full(*_):
    raise OSError(errno.ENOSPC, "No space left on device")

if "full" in sys.argv:
    from numba.core.caching import IndexDataCacheFile
    IndexDataCacheFile._open_for_write = full
values = np.ones(3)
double.load(Communicator(), DOUBLE)(values)
print(values.sum())
"""


@pytest.mark.slow
def test_a_full_disk_or_a_damaged_kernel_cache_does_no_harm(tmp_path):
    (script := tmp_path / "script.py").write_text(DOUBLING)

    def run(*arguments):
        done = python(1, script, *arguments, env={"NUMBA_CACHE_DIR": str(tmp_path / "cache")})
        assert succeeded(done).stdout.strip() == "6.0"

    run("full")
    run()
    for suffix in ("nbc", "nbi"):
        (file,) = tmp_path.rglob(f"*.{suffix}")
        file.write_bytes(file.read_bytes()[:20])
        run()
        assert file.stat().st_size > 100


def test_kernels_are_loaded_only_from_a_folder_that_others_cannot_write(tmp_path, monkeypatch):
    (tmp_path / "kernel.nbi").touch()
    tmp_path.chmod(0o777)
    assert is_private(tmp_path) and tmp_path.stat().st_mode & 0o777 == 0o755
    tmp_path.chmod(0o777)
    monkeypatch.setattr("os.getuid", lambda: tmp_path.stat().st_uid + 1)
    assert not is_private(tmp_path)


@pytest.mark.skipif(os.getuid() != 0, reason="only root can give a file away")
@pytest.mark.slow
def test_a_kernel_that_another_user_has_planted_is_not_unpickled(tmp_path):
    (script := tmp_path / "script.py").write_text(DOUBLING)
    variables = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "NUMBA_DEBUG_CACHE": "1"}
    succeeded(python(1, script, env=variables))
    os.chown(next(tmp_path.rglob("*.nbc")), 12345, 12345)
    done = succeeded(python(1, script, env=variables))
    assert done.stdout.strip() == "6.0" and "Set NUMBA_CACHE_DIR" in done.stderr


@pytest.mark.parametrize(
    "membership, files",
    [
        (
            "0::/job/step",
            {
                "job/cpu.max": "150000 100000",
                "job/step/cpu.max": "max 100000",
                "job/memory.max": "4096",
            },
        ),
        (
            "4:cpu,cpuacct:/job/step\n2:memory:/job",
            {
                "cpu/job/cpu.cfs_quota_us": "75000",
                "cpu/job/cpu.cfs_period_us": "50000",
                "cpu/job/step/cpu.cfs_quota_us": "-1",
                "cpu/job/step/cpu.cfs_period_us": "50000",
                "memory/job/memory.limit_in_bytes": "4096",
            },
        ),
    ],
)
def test_the_limits_of_an_outer_control_group_count(membership, files, tmp_path, monkeypatch):
    for name, text in {**files, "membership": membership}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(control_groups, "ROOT", tmp_path)
    monkeypatch.setattr(control_groups, "MEMBERSHIP", tmp_path / "membership")
    assert (control_groups.cpu_quota(), control_groups.memory_limit()) == (1.5, 4096)
