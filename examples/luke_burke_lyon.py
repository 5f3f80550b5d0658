"""Repeat Table 1 and Figure 10 of Luke, Burke and Lyon (2002). Runs alone, or under mpiexec.

    python examples/luke_burke_lyon.py FOLDER [--size 512] [--starts 30]

Five methods run from the same random starts on the seven-segment scene, in the paper's whole-grid
form. Each study goes into FOLDER with its figure, and a stopped run continues where it was.
"""

import argparse
from pathlib import Path

import numpy as np

import distpr

RECIPES = [
    "LS=steepest",
    "AP=averaged",
    "SP=sequential",
    "ELS=steepest[weights=adaptive,adaptive_floor=1]",
    "L-BFGS=lbfgs[weights=adaptive,adaptive_floor=1,memory=4]",
]
SNR = 46

# The paper stops on E, half the mean squared distance to four sets of unit norm. Three of them are
# images, so E is about 3/8 of the squared error. With noise its E levels off at 0.0138.
NOISELESS = np.sqrt(2e-8 * 8 / 3)
KNEE_OVER_FLOOR = np.sqrt(0.05 / 0.0138)


def whole_grid_problem(folder: Path, size: int, noise: str) -> distpr.Wavefront:
    path = distpr.simulate(
        "seven-segment", folder / noise, size=size, noise=noise, snr=SNR, overwrite=True
    )
    return distpr.load(path, {"pupil.outside": "free"})


def main(folder: Path, size: int, starts: int) -> None:
    clean, noisy = (
        whole_grid_problem(folder, size, noise) for noise in ("none", "filtered-gaussian")
    )
    floor = distpr.solve(noisy, method="lbfgs", tolerance=0, iterations=200).error
    blocks = {
        "no-noise": (clean, NOISELESS),
        "noise-knee": (noisy, KNEE_OVER_FLOOR * floor),
        "noise-floor": (noisy, 1.02 * floor),
    }
    for name, (problem, level) in blocks.items():
        output, tolerance = folder / f"{name}.h5", float(f"{level:.3g}")
        settings = {"tolerance": tolerance, "iterations": 2000, "patience": 50}
        study = distpr.trials(
            problem, starts, method=RECIPES, output=output, resume=True, **settings
        )
        if distpr.is_root():
            print(f"{name}: success means {study.criterion}\n{distpr.table(study)}\n", flush=True)
            distpr.draw(output, output.with_suffix(".png"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--size", type=int, default=512)
    parser.add_argument("--starts", type=int, default=30)
    main(**vars(parser.parse_args()))
