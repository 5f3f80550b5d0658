"""Repeat Table I and Figure 4 of Marchesini's "Phase retrieval and saddle-point optimization".

    mpiexec -n 2 python examples/marchesini.py FOLDER [--starts 50] [--size 128]

Prints a table for each of three complex objects, and draws its success against iterations.
"""

import argparse
from pathlib import Path

import distpr

SCENES = ("cells", "tiles", "clouds")
SETTINGS = {"iterations": 10_000, "tolerance": 3e-3, "precision": "single", "overwrite": True}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--starts", type=int, default=50)
    parser.add_argument("--size", type=int, default=128)
    options = parser.parse_args()
    for scene in SCENES:
        path = distpr.simulate(scene, options.folder / scene, size=options.size, overwrite=True)
        output, methods = path.with_name("study.h5"), ["hio", "so2d", "so4d"]
        study = distpr.trials(
            distpr.load(path), options.starts, method=methods, output=output, **SETTINGS
        )
        if distpr.is_root():
            print(f"{scene}\n{distpr.table(study)}\n", flush=True)
            distpr.draw(output, options.folder / f"{scene}.png")


if __name__ == "__main__":
    main()
