"""Solve every data set by its own problem file, with no flags, and compare it with its reference.

    DISTPR_DATA=... python benchmarks/measured.py [NAME ...]

Each is a whole `distpr solve` on two ranks, without the figure. The times of `mirror-pokes` are
those of all its stacks together.
"""

import json
import os
import shlex
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import harness
import holograms
import numpy as np
import patterns
import scores
from perturbations import centred, middle
from random_objects import likeness

import distpr

RANKS = 2
MASKS = "faults/tetrapod", "faults/double_helix"
PATTERNS = "bragg-crystal", "particle", "ring"
MODES = {"zernike", "zernike_rad", "annular_zernike_rad"}


def reference(folder: Path) -> dict:
    path = folder / "reference.json"
    return json.loads(path.read_text()) if path.exists() else {}


def score_middle(result: distpr.Result, folder: Path) -> scores.Score:
    """By a reference that holds only the middle of the object's grid."""
    wanted = np.load(folder / "reference.npy")
    alike = likeness(middle(centred(result.field), wanted.shape), wanted)
    is_alike = alike >= reference(folder)["correlation"]
    return f"correlation {alike:.3f}", is_alike and result.verdict != "poor"


def score_phase(result: distpr.Result, folder: Path) -> scores.Score:
    """By the true phase, as the standard deviation of the error over that of the truth."""
    truth, allowed = np.load(folder / "truth.npy").astype(float), reference(folder)["tolerance"]
    miss = np.std(result.phase - truth) / truth.std()
    return f"{miss:.1%}, of {allowed:.0%} allowed", miss <= allowed and result.verdict != "poor"


def scorer(name: str, folder: Path) -> Callable[..., scores.Score] | None:
    """What scores the results of a set's `solves`, if anything does."""
    if name in MASKS:
        return lambda result: scores.score_psf(result, folder)
    if name in PATTERNS:
        return lambda result: patterns.score(folder, result)
    if name == "rod":
        return lambda result: score_middle(result, folder)
    if name in holograms.SCORES:
        return lambda result: holograms.SCORES[name](result, folder)[::-1]
    if name == "xray-cells":
        return lambda result: score_phase(result, folder)
    if name == "mirror-pokes":
        return lambda *results: scores.score_line(results, reference(folder)["command"])
    if (folder / "true-opd-nm.fits.gz").exists():
        return lambda result: scores.score_telescope(result, folder)
    if MODES & set(reference(folder)):
        return lambda result: scores.score_modes(result, folder)
    return None


def solves(name: str, folder: Path) -> list[list[object]]:
    """The arguments of each `distpr solve` that a set needs, but for the output."""
    if name in MASKS:
        command = json.loads((folder / "expected.json").read_text())["command"]
        _, _, images, *flags = shlex.split(command.partition(" -o ")[0])
        return [[folder / images, *flags]]
    if name == "mirror-pokes":
        stacks = [folder / f"poke_{each:+.3f}.tif" for each in reference(folder)["command"]]
        return [[folder / "problem.toml", "--set", f"images.path={each}"] for each in stacks]
    return [[folder / "problem.toml"]]


def solve(arguments: list[object]) -> distpr.Result:
    with tempfile.TemporaryDirectory() as scratch:
        output = Path(scratch) / "result.h5"
        harness.run(RANKS, "-m", "distpr", "solve", *arguments, "-o", output, "--no-figure")
        return distpr.read_result(output)


def main(*names: str) -> None:
    data, rows = Path(os.environ["DISTPR_DATA"]), []
    every = [*sorted(each.parent.name for each in data.glob("*/problem.toml")), *MASKS]
    for name in names or every:
        if not (score := scorer(name, data / name)):
            print(f"Skipped {name}, for which there is no score here.", flush=True)
            continue
        began = time.perf_counter()
        results = [solve(each) for each in solves(name, data / name)]
        seconds = time.perf_counter() - began
        text, is_right = score(*results)
        rows.append(
            [
                f"`{name}`",
                text,
                "yes" if is_right else "**no**",
                ", ".join(dict.fromkeys(each.verdict for each in results)),
                f"{sum(each.seconds for each in results):.1f}",
                f"{seconds:.0f}",
            ]
        )
    harness.print_table(
        ["data", "against its reference", "right", "verdict", "solver, s", "command, s"], rows
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
