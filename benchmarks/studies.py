"""Time a study on one rank and on two, and measure what `--reproducible` costs.

    python benchmarks/studies.py

The study is 30 random starts of L-BFGS at 512², in the whole-grid form, whose lengths are uneven.
"""

import sys
import tempfile
import time
from pathlib import Path

import harness

import distpr
from distpr.parallel.failure import job


def study(problem: Path) -> None:
    loaded = distpr.load(problem, {"pupil.outside": "free"})
    with job() as comm:
        distpr.trials(loaded, 2, method="lbfgs", iterations=1)
        began = time.perf_counter()
        lengths = distpr.trials(loaded, 30, method="lbfgs", tolerance=1e-3).trials["iterations"]
        harness.answer(comm, [time.perf_counter() - began, int(lengths.min()), int(lengths.max())])


def iteration(problem: Path) -> None:
    with job() as comm:
        settings = {"method": "lbfgs", "iterations": 8, "tolerance": 0}
        solvers = {
            str(exact): harness.solver_for(
                distpr.load(problem), comm, reproducible=exact, **settings
            )
            for exact in (False, True)
        }
        tasks = {name: lambda s=solver: s.finish(s.begin()) for name, solver in solvers.items()}
        times = harness.best_times(comm, tasks, 2)
        harness.answer(comm, times["True"] / times["False"])


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        problems = {
            n: distpr.simulate("seven-segment", Path(folder) / str(n), size=n) for n in (512, 2048)
        }
        runs = {ranks: harness.worker(ranks, "study", problems[512]) for ranks in (1, 2)}
        costs = [
            [f"{n}²", f"{harness.worker(2, 'iteration', each):.2f}"] for n, each in problems.items()
        ]
    rows = [
        [ranks, f"{seconds:.1f}", f"{low} to {high}"]
        for ranks, (seconds, low, high) in runs.items()
    ]
    harness.print_table(["ranks", "seconds", "iterations of a start"], rows)
    harness.print_table(["grid, 2 ranks", "time with --reproducible / without"], costs)
    harness.print_target("1 rank / 2 ranks", runs[1][0] / runs[2][0], 1.8)


if __name__ == "__main__":
    if arguments := harness.worker_arguments():
        getattr(sys.modules[__name__], arguments[0])(Path(arguments[1]))
    else:
        main()
