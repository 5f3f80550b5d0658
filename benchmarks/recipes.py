"""Compare the recipes from which `auto` was chosen, for holograms and for diffraction patterns.

    python benchmarks/recipes.py [holograms | patterns]

Every run has the default stop rules. The truth only judges the outcome.
"""

import sys
import tempfile
from pathlib import Path

import harness
import numpy as np

import distpr

HOLOGRAMS = {
    "no noise": {},
    "Gaussian, 30 dB": {"noise": "gaussian", "snr": 30},
    "Gaussian, 10 dB": {"noise": "gaussian", "snr": 10},
    "Poisson, 20 dB": {"noise": "poisson", "snr": 20},
}
FOR_HOLOGRAMS = ("lbfgs", "sequential", "averaged", "dr", "dr[misfit=intensity]")
PATTERNS = ("cells", "tiles", "clouds")
FOR_PATTERNS = ("auto", "3*(hio:280,er:20),er", "2*(hio:480,er:20)", "raar:1000", "so2d:1000")
STARTS, RECOVERED = 10, 0.1


def on_holograms(recipe: str, path: Path) -> str:
    result = distpr.solve(
        distpr.load(path), method=recipe, truth=path.with_name("truth.h5"), threads=1
    )
    return f"{result.truth_error:.3f}"


def on_a_pattern(recipe: str, path: Path) -> str:
    keys = {"method": recipe, "truth": path.with_name("truth.h5"), "threads": 1}
    trials = distpr.trials(distpr.load(path), STARTS, **keys).trials
    return f"{np.sum(trials['truth_error'] < RECOVERED)}; {trials['ffts'].mean():.0f}"


def holograms(folder: Path) -> None:
    paths = [
        distpr.simulate("bar-chart", folder / name, size=512, **noise)
        for name, noise in HOLOGRAMS.items()
    ]
    harness.print_table(
        ["distance from the truth", *HOLOGRAMS],
        [[f"`{each}`", *(on_holograms(each, path) for path in paths)] for each in FOR_HOLOGRAMS],
    )


def patterns(folder: Path) -> None:
    paths = [distpr.simulate(scene, folder / scene) for scene in PATTERNS]
    harness.print_table(
        [f"recovered of {STARTS}; FFTs a start", *PATTERNS],
        [[f"`{each}`", *(on_a_pattern(each, path) for path in paths)] for each in FOR_PATTERNS],
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        for kind in sys.argv[1:] or ("holograms", "patterns"):
            {"holograms": holograms, "patterns": patterns}[kind](Path(name))
