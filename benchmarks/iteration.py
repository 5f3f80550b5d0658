"""Time an `averaged` iteration from outside, beside the same iteration in plain NumPy.

    python benchmarks/iteration.py [SIZE]

Three images in double precision, and one thread for each rank. The clock is read in `solve`'s
`progress`, so everything that a user waits for between two iterations counts.
"""

import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import baselines
import harness
import numpy as np

import distpr
from distpr.parallel.communicator import Communicator
from distpr.transform.backends import try_backend

ITERATIONS, ROUNDS = 10, 3


def seconds_per_iteration(folder: Path, backend: str) -> float:
    if backend == "numpy":
        step = baselines.averaged_in_numpy(baselines.Arrays.read(folder))
        return harness.best_times(Communicator(), {"": step}, 1)[""]
    clock: list[float] = []
    distpr.solve(
        distpr.load(folder / "problem.toml"),
        method=f"averaged:{ITERATIONS}",
        tolerance=0,
        backend=backend,
        threads=1,
        gather=False,
        progress=lambda at: clock.append(time.perf_counter()),
    )
    return float(np.diff(clock).min()) if clock else 0.0


def main(size: int = 2048) -> None:
    fftw = "mpi4py-fft" if try_backend("mpi4py-fft") else "pyfftw"
    routes = {"plain NumPy": (1, "numpy"), "FFTW": (1, fftw), "FFTW, two ranks": (2, fftw)}
    routes |= {"MKL": (1, "mkl")} if try_backend("mkl") else {}
    with tempfile.TemporaryDirectory() as folder:
        distpr.simulate("seven-segment", folder, size=size)
        runs = [partial(harness.worker, ranks, folder, name) for ranks, name in routes.values()]
        least = np.min([[run() for run in runs] for _ in range(ROUNDS)], axis=0)
    times = dict(zip(routes, least, strict=True))
    harness.print_table(["one iteration", "ms"], [[n, f"{1e3 * t:.0f}"] for n, t in times.items()])
    harness.print_target("NumPy / FFTW", times["plain NumPy"] / times["FFTW"], 6)
    harness.print_target("one rank / two", times["FFTW"] / times["FFTW, two ranks"], 1.7)
    if "MKL" in times:
        harness.print_target("NumPy / MKL", times["plain NumPy"] / times["MKL"], 8)


if __name__ == "__main__":
    if arguments := harness.worker_arguments():
        seconds = seconds_per_iteration(Path(arguments[0]), arguments[1])
        if distpr.is_root():
            print(seconds)
    else:
        main(*map(int, sys.argv[1:]))
