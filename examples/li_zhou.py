"""Repeat the experiments of Li and Zhou (2017). Runs alone, or under mpiexec.

    python examples/li_zhou.py FOLDER [--starts 10]

Prints Table 1, the one-image case and the wrong defocus, and draws Figures 3 and 4 into FOLDER.
Every run is in the paper's whole-grid form, from its random starts.
"""

import argparse
from pathlib import Path

import h5py
import numpy as np
from matplotlib.figure import Figure

import distpr

SCENES = ("annular", "von-karman")
RECIPES = ["SD=steepest[line_search=wolfe]", "NCG=ncg", "LBFGS=lbfgs-wolfe", "TN=newton"]
PAPER = {"misfit": "amplitude-sqrt", "memory": 2, "iterations": 150}
LBFGS = PAPER | {"method": "lbfgs-wolfe"}


def say(text: str) -> None:
    if distpr.is_root():
        print(text, flush=True)


def scene(folder: Path, name: str, **noise: object) -> tuple[distpr.Wavefront, Path]:
    place = folder / "-".join(map(str, [name, *noise.values()]))
    path = distpr.simulate(name, place, overwrite=True, **noise)
    return distpr.load(path, {"pupil.outside": "free"}), place / "truth.h5"


def table_1(folder: Path, starts: int) -> None:
    for name in SCENES:
        problem, truth = scene(folder, name)
        settings = PAPER | {"iterations": 500, "truth": truth, "tolerance": 1e-6}
        study = distpr.trials(problem, starts, method=RECIPES, baseline="LBFGS", **settings)
        worst = study.trials["truth_error"][study.trials["success"]].max()
        say(f"Table 1, {name}; the successes are within {worst:.1e} of the truth")
        say(distpr.table(study) + "\n")


def errors_along(problem: distpr.Wavefront, truth: Path, **settings: object) -> np.ndarray:
    """The error (29) at the start and after each iteration."""
    settings = LBFGS | {"truth": truth, "tolerance": 0} | settings
    return distpr.solve(problem, **settings).arrays["history/truth_error"]


def figures(folder: Path) -> None:
    figure = Figure(figsize=(11, 8), layout="constrained")
    for name, (misfits, noisy) in zip(SCENES, figure.subplots(2, 2).T, strict=True):
        for misfit in ("intensity", "poisson", "amplitude-sqrt"):
            errors = errors_along(*scene(folder, name), misfit=misfit, seed=0)
            misfits.semilogy(errors, label=misfit)
            say(f"Figure 3, {name}, {misfit}: {errors[-1]:.1e} after 150 iterations")
        for snr in (10, 20, 30):
            problem, truth = scene(folder, name, noise="poisson", snr=snr)
            for start, style in (("random", "-"), ("flat", "--")):
                errors = errors_along(problem, truth, start=start)
                stop = distpr.solve(problem, truth=truth, start=start, **LBFGS)
                noisy.plot(errors, f"C{snr // 10}{style}", label=f"{snr} dB, {start} start")
                noisy.plot(stop.iterations, stop.truth_error, f"C{snr // 10}o")
                say(
                    f"Figure 4, {name}, {snr} dB, {start} start: least {errors.min():.3f}, last "
                    f"{errors[-1]:.3f}, at the stop {stop.truth_error:.3f} ({stop.stop_reason})"
                )
        for axes, title in ((misfits, "no noise"), (noisy, "Poisson noise; a dot marks the stop")):
            axes.set(title=f"{name}, {title}", xlabel="iteration", ylabel="error of the field")
            axes.legend()
    if distpr.is_root():
        figure.savefig(folder / "figures-3-and-4.png")


def harder_cases(folder: Path, starts: int) -> None:
    for name in SCENES:
        problem, truth = scene(folder, name)
        with h5py.File(truth.with_name("pupil.h5")) as file:
            too_large = 1.15 * file["diversity"][()]
        cases = {
            "one image": {"images.planes": [1]},
            "defocus 15% too large": {"optics.diversity": too_large},
        }
        for case, changes in cases.items():
            changed = distpr.load(problem.source, {"pupil.outside": "free", **changes})
            trials = distpr.trials(
                changed, starts, truth=truth, **LBFGS | {"iterations": 1000}
            ).trials
            errors, solved = trials["truth_error"], trials["truth_error"] < 1e-4
            cost = (
                f", in {trials['iterations'][solved].mean():.0f} iterations" if any(solved) else ""
            )
            say(f"{name}, {case}: {sum(solved)}/{starts} solved{cost}; at best {min(errors):.2g}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--starts", type=int, default=10)
    arguments = parser.parse_args()
    table_1(arguments.folder, arguments.starts)
    figures(arguments.folder)
    harder_cases(arguments.folder, arguments.starts)
