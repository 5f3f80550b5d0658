"""Running functions and commands under a real mpiexec, with a time-out."""

import multiprocessing
import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from itertools import count
from pathlib import Path

import pytest

TIMEOUT = 180
ROOT = Path(__file__).parents[2]
FIXTURES = ROOT / "tests" / "fixtures"

PRELOADED = ["pytest", "distpr.cli.solving", "distpr.cli.studying", "distpr.report.figure"]
"""What a forked command finds imported already."""

# Idle BLAS threads spin, and would take the cores from the tests that run beside them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Taken at import: once this process starts MPI, its environment would mislead an mpiexec.
ENVIRONMENT = {
    **os.environ,
    # There are more ranks than cores, so one that waits should give way.
    "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1",
    "MPIR_CVAR_POLLS_BEFORE_YIELD": "50",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_orte_execute_quiet": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def slow(*values):
    """A case that only `launch/test -m slow` runs."""
    return pytest.param(*values, marks=pytest.mark.slow)


def launcher(ranks):
    if ranks == 1:
        return []
    beside_python = shutil.which("mpiexec", path=Path(sys.executable).parent)
    mpiexec = os.environ.get("DISTPR_MPIEXEC") or beside_python or shutil.which("mpiexec")
    if not mpiexec:
        pytest.skip("there is no mpiexec")
    return [mpiexec, "-n", str(ranks)]


def start(ranks, *arguments, cwd=None, env=None, log=subprocess.PIPE):
    """`python ARGUMENTS` on some ranks, as a process that the caller must `finish`."""
    return subprocess.Popen(
        [*launcher(ranks), sys.executable, *map(str, arguments)],
        cwd=cwd,
        env=ENVIRONMENT | (env or {}),
        stdin=subprocess.DEVNULL,
        stdout=log,
        stderr=log,
        text=True,
    )


def kill(process):
    """SIGKILL for the launcher and every rank."""
    import psutil

    with suppress(psutil.NoSuchProcess):
        for each in [*psutil.Process(process.pid).children(recursive=True), process]:
            with suppress(psutil.NoSuchProcess):
                each.send_signal(signal.SIGKILL)


def finish(process, timeout=TIMEOUT):
    try:
        out, err = process.communicate(timeout=timeout)
    except subprocess.TimeoutExpired:
        kill(process)
        pytest.fail(f"{process.args} hung:\n{process.communicate()[1]}")
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def python(ranks, *arguments, **options):
    return finish(start(ranks, *arguments, **options))


def distpr_command(ranks, *arguments, **options):
    """The finished command. On one rank with the usual environment it is forked, to save time."""
    if ranks > 1 or "env" in options:
        return python(ranks, "-m", "distpr", *arguments, **options)
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(PRELOADED)
    with tempfile.TemporaryDirectory() as folder:
        logs, words = [Path(folder, name) for name in ("out", "err")], list(map(str, arguments))
        process = context.Process(target=_command, args=(words, options.get("cwd") or Path(), logs))
        process.start()
        process.join(TIMEOUT)
        if process.is_alive():
            process.kill()
            pytest.fail(f"{words} hung:\n{logs[1].read_text()}")
        return subprocess.CompletedProcess(words, process.exitcode, *map(Path.read_text, logs))


def _command(arguments, cwd, logs):
    from distpr.cli import main

    os.environ.clear()
    os.environ.update(ENVIRONMENT)
    os.chdir(cwd)
    for stream, log in enumerate(logs, start=1):
        os.dup2(os.open(log, os.O_WRONLY | os.O_CREAT), stream)
    sys.argv[1:] = arguments
    main()


def succeeded(done):
    assert done.returncode == 0, done.stdout + done.stderr
    return done


class Team:
    """Ranks that call a test module's functions, one after the other, until they are dismissed.

    Starting Python on each rank takes longer than most tests do.
    """

    def __init__(self, ranks):
        self.ranks, self.calls, self.folder = ranks, 0, Path(tempfile.mkdtemp())
        with (self.folder / "log").open("w") as log:
            self.process = start(ranks, __file__, self.folder, os.getpid(), log=log)

    def call(self, function, arguments):
        """The result of each rank that got as far as to give one."""
        _post(self.folder / f"call-{self.calls}", (function, arguments))
        files = [self.folder / f"result-{self.calls}-{rank}" for rank in range(self.ranks)]
        self.calls, deadline = self.calls + 1, time.monotonic() + TIMEOUT
        while not all(map(Path.exists, files)) and self.process.poll() is None:
            if time.monotonic() > deadline:
                kill(self.process)
                pytest.fail(f"{function.__name__} hung:\n{self.dismiss().stderr}")
            time.sleep(0.01)
        return [pickle.loads(file.read_bytes()) for file in files if file.exists()]

    def dismiss(self):
        """The finished process, with all that it printed as `stderr`."""
        _post(self.folder / f"call-{self.calls}", None)
        done = finish(self.process)
        done.stdout, done.stderr = "", (self.folder / "log").read_text()
        shutil.rmtree(self.folder)
        return done


_TEAMS = {}


def on_ranks(ranks, function, *arguments):
    """Each rank's result of `function(comm, *arguments)`, which must not alter its process."""
    team = _TEAMS.pop(ranks, None) or Team(ranks)
    results = team.call(function, arguments)
    assert len(results) == ranks, team.dismiss().stderr
    _TEAMS[ranks] = team
    return results


def attempt_on_ranks(ranks, function, *arguments):
    """The same in processes of its own, where it may fail. Returns the job and the results."""
    team = Team(ranks)
    results = team.call(function, arguments)
    return team.dismiss(), results


def on_fresh_ranks(ranks, function, *arguments):
    done, results = attempt_on_ranks(ranks, function, *arguments)
    succeeded(done)
    assert len(results) == ranks
    return results


def dismiss_teams():
    while _TEAMS:
        succeeded(_TEAMS.popitem()[1].dismiss())


def _post(path, value):
    draft = path.with_suffix(".draft")
    draft.write_bytes(pickle.dumps(value))
    draft.replace(path)


def _serve(folder, caller):
    from distpr.parallel.failure import job

    sys.path.insert(0, str(ROOT))  # The functions to call are those of the tests.
    os.environ["DISTPR_DEBUG"] = "1"
    for number in count():
        idle_since = time.monotonic()
        while not (path := folder / f"call-{number}").exists():
            os.kill(caller, 0)  # Raises once the tests have gone.
            # Dozens of ranks wait like this, so those that are seldom called must look seldom.
            time.sleep(min(0.5, 0.01 + (time.monotonic() - idle_since) / 50))
        if (call := pickle.loads(path.read_bytes())) is None:
            return
        with job() as comm:
            function, arguments = call
            _post(folder / f"result-{number}-{comm.rank}", function(comm, *arguments))


if __name__ == "__main__":
    _serve(Path(sys.argv[1]), int(sys.argv[2]))
