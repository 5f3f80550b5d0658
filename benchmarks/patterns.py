"""Solve patterns with no flags, and compare each object and its verdict with the right answer.

    python benchmarks/patterns.py random|camera [FIRST_SEED [COUNT]]
    python benchmarks/patterns.py ring|particle [SEEDS [STARTS]]

`random` and `camera` draw objects with `random_objects.py`; the seeds under 100 served for tuning.
With STARTS, each seed runs a study. Measured patterns lie in the folder that DISTPR_DATA names.
"""

import os
import sys
import time
from collections.abc import Callable
from pathlib import Path

import harness
import numpy as np
from random_objects import Case, draw, draw_on_camera, likeness

import distpr

RIGHT, RIGHT_IF_MEASURED = 0.9, 0.95
CRYSTAL_ERROR, CRYSTAL_VOXELS, CRYSTAL_FFTS = 0.148, (7000, 10500), 3 * 767
"""What one coherent start under shrinkwrap leaves, about its size, and thrice its cost."""


def score(folder: Path, result: distpr.Result) -> tuple[str, bool]:
    """For `ring`, `particle` or `bragg-crystal`: the figures in words, and whether all are met."""
    is_usable = result.verdict != "poor"
    if (reference := folder / "reference.npy").exists():
        alike = likeness(result.field, np.load(reference))
        return f"correlation {alike:.3f}", is_usable and alike >= RIGHT_IF_MEASURED
    voxels, (fewest, most) = int(result.arrays["support"].sum()), CRYSTAL_VOXELS
    is_met = result.error < CRYSTAL_ERROR and fewest <= voxels <= most
    text = f"error {result.error:.3f} in {voxels} voxels"
    return text, is_usable and is_met and result.ffts <= CRYSTAL_FFTS


def measured(name: str, seeds: int = 10, starts: int = 0) -> None:
    folder, met = Path(os.environ["DISTPR_DATA"]) / name, 0
    problem = distpr.load(folder / "problem.toml")
    for seed in range(100, 100 + seeds):
        if starts:
            study = distpr.trials(problem, starts, seed=seed, threads=1)
            result, extra = study.best, f", {study.trials['success'].sum()} successes"
        else:
            result, extra = distpr.solve(problem, seed=seed, threads=1), ""
        text, is_met = score(folder, result)
        print(f"seed {seed}: {text}, {result.verdict}, {result.ffts} FFTs{extra}", flush=True)
        met += is_met
    harness.print_target(f"share of seeds that give {name}", met / seeds, 0.9)


def random(drawn: Callable[[int], Case], first: int = 1000, count: int = 50) -> None:
    outcomes = []
    for seed in range(first, first + count):
        case, began = drawn(seed), time.process_time()
        result = distpr.solve(distpr.Diffraction(case.counts, mask=case.mask), threads=1)
        alike, seconds = likeness(result.field, case.truth), time.process_time() - began
        outcomes.append((alike >= RIGHT, result.verdict == "poor"))
        print(
            f"{seed}: {alike:.3f}, {result.verdict}, nearest start "
            f"{result.arrays['search/likeness'][0]:.2f}, {result.ffts} FFTs, {seconds:.0f} s; "
            f"{case.name}",
            flush=True,
        )
    right, poor = np.transpose(outcomes)
    harness.print_target("right objects", right.sum(), 0.92 * count)
    harness.print_target("wrong, but not poor", (~right & ~poor).sum(), 2, at_least=False)
    harness.print_target("right, but poor", (right & poor).sum(), 2, at_least=False)


if __name__ == "__main__":
    name, *numbers = sys.argv[1:] or ["random"]
    if name in ("random", "camera"):
        random(draw if name == "random" else draw_on_camera, *map(int, numbers))
    else:
        measured(name, *map(int, numbers))
