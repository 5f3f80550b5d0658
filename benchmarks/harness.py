"""What the benchmarks share: launching ranks, timing side by side, and printing tables."""

import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from distpr.parallel.communicator import Communicator
from distpr.runs.choices import settings_for
from distpr.runs.solver import Solver
from distpr.schema.problem import Problem

THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "AOCORE_FFT_WORKERS",
    "AOCORE_BLAS_THREADS",
)
ENVIRONMENT = dict(os.environ)


def command(ranks: int, *arguments: object) -> list[str]:
    beside_python = shutil.which("mpiexec", path=Path(sys.executable).parent)
    mpiexec = os.environ.get("DISTPR_MPIEXEC") or beside_python or "mpiexec"
    launcher = [mpiexec, "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, sys.executable, *map(str, arguments)]


def run(ranks: int, *arguments: object, threads: int = 1) -> str:
    """The output of `python ARGUMENTS`, with the same number of threads for every library."""
    environment = ENVIRONMENT | dict.fromkeys(THREAD_VARIABLES, str(threads))
    done = subprocess.run(
        command(ranks, *arguments), env=environment, capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(done.stdout + done.stderr)
    return done.stdout


def worker(ranks: int, *arguments: object, threads: int = 1) -> Any:
    """Run the calling script again on some ranks, and return what it gives to `answer`."""
    return json.loads(
        run(ranks, sys.argv[0], "--worker", *arguments, threads=threads).splitlines()[-1]
    )


def worker_arguments() -> list[str] | None:
    return sys.argv[2:] if sys.argv[1:2] == ["--worker"] else None


def answer(comm: Communicator, value: object) -> None:
    if comm.is_root:
        print(json.dumps(value))


def solver_for(problem: Problem, comm: Communicator, **settings: Any) -> Solver:
    return Solver.set_up(problem, settings_for(problem, {"threads": 1} | settings), comm)


def best_times(
    comm: Communicator, tasks: Mapping[str, Callable[[], object]], rounds: int
) -> dict[str, float]:
    """Each task's least time in seconds, on its slowest rank. The tasks take turns."""
    best = dict.fromkeys(tasks, float("inf"))
    for _ in range(rounds):
        for name, task in tasks.items():
            task()  # It would otherwise start on caches that another task has filled.
            comm.barrier()
            began = time.perf_counter()
            task()
            best[name] = min(best[name], max(comm.gather_all(time.perf_counter() - began)))
    return best


def print_table(header: Iterable[object], rows: Iterable[Iterable[object]]) -> None:
    """As Markdown."""
    titles = list(header)
    for row in (titles, ["---"] * len(titles), *rows):
        print("|", " | ".join(map(str, row)), "|")
    print()


def print_target(name: str, value: float, target: float, *, at_least: bool = True) -> None:
    met = value >= target if at_least else value <= target
    bound = "at least" if at_least else "at most"
    print(f"{'met   ' if met else 'MISSED'} {name}: {value:.3g} ({bound} {target:g})")
