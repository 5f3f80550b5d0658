"""Time one evaluation of the objective and its gradient, beside other ways to compute it.

    python benchmarks/evaluation.py [SIZE...]

Three images, a pupil half as wide as the grid, double precision, one thread for each rank.
"""

import sys
import tempfile
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import baselines
import harness

import distpr
from distpr.parallel.communicator import Communicator
from distpr.parallel.failure import job
from distpr.transform.backends import BACKENDS, try_backend
from distpr.transform.lines import plan_lines
from distpr.transform.planner import Planner

NUMPY, FLOOR = "plain NumPy", "distpr's row FFTs alone, in cache"
FFTW = "mpi4py-fft" if try_backend("mpi4py-fft") else "pyfftw"


def evaluation(problem: Path, comm: Communicator, **settings: object) -> baselines.Timed:
    solver = harness.solver_for(distpr.load(problem), comm, seed=0, **settings)
    return partial(solver.task.objective.evaluate, solver.begin().state.x, solver.task.space.new())


def row_ffts(problem: Path, comm: Communicator) -> baselines.Timed:
    solver = harness.solver_for(distpr.load(problem), comm, backend=FFTW)
    pipeline = solver.model.pipeline
    planner = Planner(comm, try_backend(solver.settings.backend), pipeline.precision)
    lines = planner.prepare(lambda: plan_lines(pipeline.x, planner))
    blocks = 3 * (pipeline.y.inputs + pipeline.x.outputs) // len(lines.source)
    return lambda: [(lines.forward(), lines.backward()) for _ in range(blocks)]


def measure(problem: Path, rounds: int) -> None:
    with job() as comm:
        arrays = baselines.Arrays.read(problem.parent)
        backends = [name for name in BACKENDS if try_backend(name)]
        tasks = {f"distpr, {name}": evaluation(problem, comm, backend=name) for name in backends}
        tasks["distpr, single precision"] = evaluation(
            problem, comm, backend=FFTW, precision="single"
        )
        if comm.size == 1:
            tasks["distpr, two threads"] = evaluation(problem, comm, backend=FFTW, threads=2)
            tasks[FLOOR] = row_ffts(problem, comm)
        others = {}
        if comm.size == 1:
            others[NUMPY] = baselines.plain_numpy(arrays)
            others["NumPy with the shifts taken out"] = baselines.numpy_without_shifts(arrays)
        if "mpi4py-fft" in backends:
            others["PFFT with NumPy"] = baselines.pfft_with_numpy(arrays, comm)
        if comm.size == 1 and find_spec("solvephase"):
            others["solvephase"] = baselines.solvephase_objective(arrays, "double")
            others["solvephase, single"] = baselines.solvephase_objective(arrays, "single")
        times = harness.best_times(comm, tasks, rounds) | harness.best_times(
            comm, others, rounds // 4
        )
        harness.answer(comm, times)


def main(sizes: list[int]) -> None:
    times = {}
    for size in sizes:
        with tempfile.TemporaryDirectory() as folder:
            problem = distpr.simulate("seven-segment", folder, size=size)
            for ranks in (1, 2):
                times[size, ranks] = harness.worker(ranks, problem, 8 if size > 1024 else 40)
    names = list(times[sizes[0], 1])
    harness.print_table(
        ["milliseconds", *(f"{size}², {ranks} rank{'s' * (ranks - 1)}" for size, ranks in times)],
        [
            [name, *(f"{1e3 * t[name]:.1f}" if name in t else "" for t in times.values())]
            for name in names
        ],
    )
    ours = names[0]
    for size, target in ((512, 4), (2048, 6)):
        if size in sizes:
            harness.print_target(
                f"NumPy / distpr at {size}²", times[size, 1][NUMPY] / times[size, 1][ours], target
            )
            ratio = times[size, 1][ours] / times[size, 1][FLOOR]
            harness.print_target(f"distpr / its FFTs at {size}²", ratio, 1.6, at_least=False)
    if 2048 in sizes:
        ratio = times[2048, 1][ours] / times[2048, 2][ours]
        harness.print_target("1 rank / 2 ranks at 2048²", ratio, 1.7)


if __name__ == "__main__":
    if arguments := harness.worker_arguments():
        measure(Path(arguments[0]), int(arguments[1]))
    else:
        main([int(size) for size in sys.argv[1:]] or [512, 2048])
