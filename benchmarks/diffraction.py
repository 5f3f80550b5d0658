"""Time one HIO iteration beside solvephase's, on volumes, and with a real object.

    python benchmarks/diffraction.py

One thread for each rank. solvephase's time is the difference between a long and a short run.
"""

import tempfile
from functools import partial
from pathlib import Path

import h5py
import harness
import numpy as np

import distpr
from distpr.parallel.communicator import Communicator
from distpr.parallel.failure import job

CASES = [("tiles", 512), ("tiles", 2048), ("crystal", 256)]
TARGETS = {512: 2.5, 2048: 4}
LONGER = 10


def iteration(path: Path, comm: Communicator, precision: str, constraint: str) -> partial:
    problem = distpr.load(path, {"object.constraint": constraint})
    solver = harness.solver_for(problem, comm, method="hio", precision=precision)
    method = solver.stages[0].method
    return partial(method.step, solver.task, method.start(solver.task, solver.begin().state.x))


def theirs(path: Path, precision: str) -> float:
    import solvephase

    with h5py.File(path.parent / "images.h5") as a, h5py.File(path.parent / "support.h5") as b:
        arrays = np.sqrt(a["images"]), b["support"][()] > 0
    options = {"precision": precision, "check_every": 10**6, "tol": 0, "seed": 0}
    tasks = {
        count: partial(solvephase.cdi, *arrays, schedule=f"hio:{count}", **options)
        for count in (1, 1 + LONGER)
    }
    short, long = harness.best_times(
        Communicator(), tasks, 2 if arrays[0].size > 1e6 else 8
    ).values()
    return (long - short) / LONGER


def measure(path: Path, size: int) -> None:
    with job() as comm:
        times = {}
        for precision in ("double", "single"):
            for constraint in ("complex", "real"):
                task = {f"{precision}, {constraint}": iteration(path, comm, precision, constraint)}
                times |= harness.best_times(comm, task, 40 if size == 512 else 4)
            if size in TARGETS and comm.size == 1:
                times[f"solvephase, {precision}, complex"] = theirs(path, precision)
        harness.answer(comm, times)


def main() -> None:
    times = {}
    for scene, size in CASES:
        with tempfile.TemporaryDirectory() as folder:
            path = distpr.simulate(scene, folder, size=size)
            for ranks in (1,) if size in TARGETS else (1, 2):
                times[size, ranks] = harness.worker(ranks, path, size)
    harness.print_table(
        ["milliseconds", "512²", "2048²", "256³", "256³, 2 ranks"],
        [
            [name, *(f"{1e3 * t[name]:.1f}" if name in t else "" for t in times.values())]
            for name in sorted(times[512, 1])
        ],
    )
    for ours in ("double, complex", "single, complex"):
        for size, target in TARGETS.items():
            ratio = times[size, 1][f"solvephase, {ours}"] / times[size, 1][ours]
            harness.print_target(f"solvephase / distpr at {size}², {ours}", ratio, target)
        ratio = times[256, 1][ours] / times[256, 2][ours]
        harness.print_target(f"1 rank / 2 ranks at 256³, {ours}", ratio, 1.6)


if __name__ == "__main__":
    if arguments := harness.worker_arguments():
        measure(Path(arguments[0]), int(arguments[1]))
    else:
        main()
