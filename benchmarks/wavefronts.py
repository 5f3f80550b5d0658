"""How often `auto` is right about a wavefront, and whether its error bars and verdict are honest.

    python benchmarks/wavefronts.py instruments [FIRST_SEED [COUNT]]
    python benchmarks/wavefronts.py plain [FIRST_SEED [COUNT]]
    python benchmarks/wavefronts.py scenes [FIRST_SEED [COUNT]]
    DISTPR_DATA=... python benchmarks/wavefronts.py halves

The first three draw cases with `simulator.py`; seeds under 100, and 2000 to 8039, served to tune
the defaults. `plain` gives the same instruments without the effects of `effects.py`. The last fits
the even and the odd planes of each measured stack. Under mpiexec the ranks share the cases.
"""

import os
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import harness
import numpy as np
import scores
import simulator
from mpi4py import MPI

import distpr
from distpr.schema.problem import Problem

STACKS = "bead-psf", "oil-bead", "bead-field"


def gathered(work: Callable[[int], Any], count: int) -> list:
    """Each rank works alone on its share, and all get the outcomes."""
    world = MPI.COMM_WORLD
    mine = {number: work(number) for number in range(world.rank, count, world.size)}
    outcomes = {key: value for part in world.allgather(mine) for key, value in part.items()}
    return [outcomes[number] for number in range(count)]


def shared(work: Callable[[int], Any], count: int) -> list:
    """As `gathered`, but only rank 0 goes on."""
    outcomes = gathered(work, count)
    return outcomes if MPI.COMM_WORLD.rank == 0 else sys.exit()


def solve(problem: Problem) -> distpr.Result:
    return distpr.solve(problem, threads=1, comm=MPI.COMM_SELF)


def outcome(case: simulator.Case, seed: int) -> tuple[float, float, str, float]:
    """The RMS error, the error that the result states, the verdict and the solver's time."""
    result = solve(distpr.Wavefront(case.images, **case.keys))
    if case.details:
        miss = simulator.miss_of_map(case, result.phase, result.arrays["pupil_radius"].item())
    else:
        miss = simulator.miss(case, result.zernike)
    sigma = scores.stated_error(result, slice(3, None))
    figures = f"{miss:.3f} +- {sigma:.3f} rad, {result.verdict}, {result.seconds:.0f} s"
    effects = f"; with {', '.join(case.effects)}" if case.effects else ""
    print(f"{seed}: {figures}; {case.description}{effects}", flush=True)
    return miss, sigma, result.verdict, result.seconds


def summarise(outcomes: list[tuple]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    misses, sigmas, verdicts, seconds = map(np.array, zip(*outcomes, strict=True))
    grades = ", ".join(f"{(verdicts == each).sum()} {each}" for each in ("good", "fair", "poor"))
    print(f"{grades}; median {np.median(misses):.3f} rad, {np.median(misses / sigmas):.2f} sigma")
    print(f"solver: median {np.median(seconds):.1f} s, longest {seconds.max():.0f} s")
    return misses, sigmas, verdicts


def instruments(first: int = 1000, count: int = 80, plain: bool = False) -> None:
    outcomes = shared(lambda n: outcome(simulator.instrument(first + n, plain), first + n), count)
    misses, sigmas, verdicts = summarise(outcomes)
    is_right = misses <= np.maximum(0.05, 3 * sigmas)
    usable = (is_right & (verdicts != "poor")).sum()
    harness.print_target("within 0.05 rad or 3 sigma, and not poor", usable, 74 * count / 80)
    harness.print_target(
        "wrong, but not poor", (~is_right & (verdicts != "poor")).sum(), 0, at_least=False
    )


def scenes(first: int = 1000, count: int = 30) -> None:
    misses, _, verdicts = summarise(
        shared(lambda n: outcome(simulator.scene(first + n), first + n), count)
    )
    harness.print_target("within 0.1 rad", (misses <= 0.1).sum(), 28 / 30 * count)
    harness.print_target(
        "wrong, but good", ((misses > 0.1) & (verdicts == "good")).sum(), 0, at_least=False
    )


def halves() -> None:
    def half(number: int) -> tuple[np.ndarray, np.ndarray]:
        path = Path(os.environ["DISTPR_DATA"]) / STACKS[number // 2] / "problem.toml"
        planes = list(range(number % 2, len(distpr.load(path).images), 2))
        result = solve(distpr.load(path, {"images.planes": planes}))
        return result.zernike[4:22], result.arrays["zernike_sigma"][4:22]

    found = np.reshape(shared(half, 2 * len(STACKS)), (len(STACKS), 2, 2, -1))
    for name, ((even, even_sigma), (odd, odd_sigma)) in zip(STACKS, found, strict=True):
        agreeing = abs(even - odd) <= 3 * np.hypot(even_sigma, odd_sigma)
        harness.print_target(f"{name}: share of Z5 to Z22 within 3 sigma", agreeing.mean(), 0.85)
        harness.print_target(
            f"{name}: median sigma", np.median([even_sigma, odd_sigma]), 0.03, at_least=False
        )


if __name__ == "__main__":
    name, *numbers = sys.argv[1:] or ["instruments"]
    runs = {"instruments": instruments, "scenes": scenes, "halves": halves}
    (runs | {"plain": partial(instruments, plain=True)})[name](*map(int, numbers))
