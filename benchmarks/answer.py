"""Time `auto` to a phase error of 1e-3 rad, beside solvephase's methods, on equal cores.

    python benchmarks/answer.py [SIZE [CORES...]]

The seven-segment scene from a flat start, in single precision on both sides, and with FFTW on ours.
solvephase gets the fewest iterations that reach the goal, of Gerchberg-Saxton: its L-BFGS takes
about four times as long. Ours gets the goal as its tolerance, and its solver's time includes
making the coarse grids.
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

GOAL, MOST_ITERATIONS, ROUNDS, METHOD = 1e-3, 60, 2, "gerchberg-saxton"
OURS = {"precision": "single", "tolerance": GOAL, "backend": "mpi4py-fft"}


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
    solver = harness.solver_for(problem, Communicator(), threads=None, **OURS)

    def solve() -> None:
        solver.model.ladder = None
        solver.model.prepare_approach()
        solver.finish(solver.begin())

    return harness.best_times(Communicator(), {"": solve}, 3)[""]


def whole_process(*arguments: object, threads: int) -> tuple[str, float]:
    began = time.perf_counter()
    return harness.run(1, *arguments, threads=threads), time.perf_counter() - began


def compare(folder: Path, iterations: int, cores: int) -> None:
    """The two take turns, and each keeps its least times."""
    output, problem = folder / "result.h5", folder / "problem.toml"
    solve = ["-m", "distpr", "solve", problem, "-o", output, "--overwrite", "--no-figure"]
    solve += [f"--{key}={value}" for key, value in OURS.items()]
    rounds = []
    for _ in range(ROUNDS):
        whole = min(whole_process(*solve, threads=cores)[1] for _ in range(3))
        text, theirs = whole_process(baselines.__file__, folder, METHOD, iterations, threads=cores)
        rounds.append([[harness.worker(1, folder, threads=cores), whole], [float(text), theirs]])
    times, arrays = np.min(rounds, axis=0), baselines.Arrays.read(folder)
    phases = distpr.read_result(output).phase, np.load(folder / "solvephase.npy")
    names = "distpr, `auto`", f"solvephase, {iterations} of Gerchberg-Saxton"
    harness.print_table(
        [f"on {cores} of the cores", "solver, s", "whole process, s", "phase error, rad"],
        [
            [name, f"{solver:.2f}", f"{whole:.2f}", f"{phase_error(phase, arrays):.1e}"]
            for name, (solver, whole), phase in zip(names, times, phases, strict=True)
        ],
    )
    harness.print_target("their solver / our solver", times[1, 0] / times[0, 0], 25)
    harness.print_target("their solver / our whole command", times[1, 0] / times[0, 1], 7)


def main(size: int = 2048, *cores: int) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = distpr.simulate("seven-segment", name, size=size).parent
        iterations = iterations_needed(folder, METHOD)
        for count in cores or (1,):
            compare(folder, iterations or MOST_ITERATIONS, count)


if __name__ == "__main__":
    if arguments := harness.worker_arguments():
        harness.answer(Communicator(), time_ours(Path(arguments[0])))
    else:
        main(*map(int, sys.argv[1:]))
