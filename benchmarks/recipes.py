"""Compare the recipes from which `auto` was chosen, for holograms and for diffraction patterns.

    python benchmarks/recipes.py

Every run has the default stop rules and one core. The truth only judges the outcome.
"""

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
PATTERNS = {
    "`cells`": ("cells", {}),
    "`tiles`": ("tiles", {}),
    "`clouds`": ("clouds", {}),
    "`tiles`, Poisson, 40 dB": ("tiles", {"noise": "poisson", "snr": 40}),
}
FOR_PATTERNS = (
    "3*(hio:280,er:20),er",
    "10*(hio:480,er:20),er",
    "hio:5000,er",
    "raar:5000,er",
    "so2d:2000,er",
)
STARTS, RECOVERED = 10, 0.1


def on_holograms(recipe: str, path: Path) -> str:
    result = distpr.solve(
        distpr.load(path), method=recipe, truth=path.with_name("truth.h5"), threads=1
    )
    return f"{result.truth_error:.3f}; {result.seconds:.2f}"


def on_a_pattern(recipe: str, path: Path) -> str:
    keys = {"method": recipe, "truth": path.with_name("truth.h5"), "threads": 1}
    trials = distpr.trials(distpr.load(path), STARTS, **keys).trials
    return f"{np.sum(trials['truth_error'] < RECOVERED)}; {trials['seconds'].mean():.2f}"


def main(folder: Path) -> None:
    paths = [
        distpr.simulate("bar-chart", folder / name, size=512, **noise)
        for name, noise in HOLOGRAMS.items()
    ]
    harness.print_table(
        ["distance from the truth; seconds", *HOLOGRAMS],
        [[f"`{each}`", *(on_holograms(each, path) for path in paths)] for each in FOR_HOLOGRAMS],
    )
    paths = [
        distpr.simulate(scene, folder / name, **noise) for name, (scene, noise) in PATTERNS.items()
    ]
    harness.print_table(
        [f"recovered of {STARTS}; seconds a start", *PATTERNS],
        [[f"`{each}`", *(on_a_pattern(each, path) for path in paths)] for each in FOR_PATTERNS],
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
