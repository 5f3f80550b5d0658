"""Time `auto` to a phase error of 1e-3 rad, beside solvephase's methods, on equal cores.

    python benchmarks/answer.py [SIZE [CORES...]]

The seven-segment scene from a flat start. Each of solvephase's methods gets the fewest iterations
that reach the goal. Ours gets a tolerance, and its solver time includes making the coarse grids.
"""

import sys
import tempfile
import time
from pathlib import Path

import baselines
import harness
import numpy as np

import distpr
from distpr.parallel.communicator import Communicator

GOAL, TOLERANCE, MOST_ITERATIONS = 1e-3, 3e-4, 60


def phase_error(phase: np.ndarray, arrays: baselines.Arrays) -> float:
    """The RMS, less the piston and any whole waves."""
    gap = np.exp(1j * (phase - arrays.phase)[arrays.aperture > 0])
    return float(np.angle(gap / gap.mean()).std())


def iterations_needed(folder: Path, method: str) -> int | None:
    arrays, found = baselines.Arrays.read(folder), []

    def watch(iteration: int, phase: np.ndarray) -> bool:
        found.extend([iteration] * (phase_error(phase, arrays) < GOAL))
        return bool(found)

    baselines.solvephase_route(arrays, method, watch)(MOST_ITERATIONS)
    return found[0] if found else None


def time_ours(folder: Path) -> float:
    problem = distpr.load(folder / "problem.toml")
    solver = harness.solver_for(problem, Communicator(), tolerance=TOLERANCE, threads=None)

    def solve() -> None:
        solver.model.ladder = None
        solver.model.prepare_approach()
        solver.finish(solver.begin())

    return harness.best_times(Communicator(), {"": solve}, 2)[""]


def whole_process(*arguments: object, threads: int) -> tuple[str, float]:
    began = time.perf_counter()
    return harness.run(1, *arguments, threads=threads), time.perf_counter() - began


def compare(folder: Path, needs: dict[str, int], cores: int) -> None:
    output, problem = folder / "result.h5", folder / "problem.toml"
    solve = "-m", "distpr", "solve", problem, "-o", output, "--overwrite", "--no-figure"
    whole = min(whole_process(*solve, "--tolerance", TOLERANCE, threads=cores)[1] for _ in range(3))
    arrays = baselines.Arrays.read(folder)
    error = phase_error(distpr.read_result(output).phase, arrays)
    rows = {"distpr, auto": (harness.worker(1, folder, threads=cores), whole, error)}
    for method, iterations in needs.items():
        text, whole = whole_process(baselines.__file__, folder, method, iterations, threads=cores)
        error = phase_error(np.load(folder / "solvephase.npy"), arrays)
        rows[f"solvephase, {iterations} of {method}"] = float(text), whole, error
    harness.print_table(
        [f"on {cores} of the cores", "solver, s", "whole process, s", "phase error, rad"],
        [[name, f"{a:.2f}", f"{b:.2f}", f"{error:.1e}"] for name, (a, b, error) in rows.items()],
    )
    ours, *others = rows.values()
    harness.print_target("solvephase / distpr, solver", min(others)[0] / ours[0], 15)
    harness.print_target("solvephase / distpr, whole process", min(others)[1] / ours[1], 5)


def main(size: int = 2048, *cores: int) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = distpr.simulate("seven-segment", name, size=size).parent
        needs = {each: iterations_needed(folder, each) for each in ("gerchberg-saxton", "lbfgs")}
        for count in cores or (1, 2):
            compare(folder, {method: n for method, n in needs.items() if n}, count)


if __name__ == "__main__":
    if arguments := harness.worker_arguments():
        harness.answer(Communicator(), time_ours(Path(arguments[0])))
    else:
        main(*map(int, sys.argv[1:]))
