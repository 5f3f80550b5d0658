"""Running functions and commands under a real mpiexec, with a time-out."""

import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import pytest

TESTS = Path(__file__).parent
TIMEOUT = 180

# Taken at import: once this process starts MPI, its environment would mislead an mpiexec.
ENVIRONMENT = {
    **os.environ,
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_orte_execute_quiet": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def launcher(ranks):
    if ranks == 1:
        return []
    beside_python = shutil.which("mpiexec", path=Path(sys.executable).parent)
    mpiexec = os.environ.get("DISTPR_MPIEXEC") or beside_python or shutil.which("mpiexec")
    if not mpiexec:
        pytest.skip("there is no mpiexec")
    return [mpiexec, "-n", str(ranks)]


def start(ranks, *arguments, cwd=None, env=None):
    """`python ARGUMENTS` on some ranks, as a process that the caller must `finish`."""
    return subprocess.Popen(
        [*launcher(ranks), sys.executable, *map(str, arguments)],
        cwd=cwd,
        env=ENVIRONMENT | (env or {}),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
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
    return python(ranks, "-m", "distpr", *arguments, **options)


def succeeded(done):
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def attempt_on_ranks(ranks, function, *arguments):
    """Call a test module's function on every rank. Returns the process and each rank's result."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "call").write_bytes(
            pickle.dumps((function.__module__, function.__name__, arguments))
        )
        done = python(ranks, __file__, folder)
        files = [folder / str(rank) for rank in range(ranks)]
        return done, [pickle.loads(file.read_bytes()) for file in files if file.exists()]


def on_ranks(ranks, function, *arguments):
    done, results = attempt_on_ranks(ranks, function, *arguments)
    succeeded(done)
    assert len(results) == ranks
    return results


def _serve(folder):
    from distpr.parallel.failure import job

    module, name, arguments = pickle.loads((folder / "call").read_bytes())
    os.environ["DISTPR_DEBUG"] = "1"
    with job() as comm:
        result = getattr(import_module(module), name)(comm, *arguments)
        (folder / str(comm.rank)).write_bytes(pickle.dumps(result))


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))
