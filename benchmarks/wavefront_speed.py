"""The solver's time on measured wavefronts, beside its peers and on two ranks.

    DISTPR_DATA=... python benchmarks/wavefront_speed.py pyotf
    DISTPR_DATA=... python benchmarks/wavefront_speed.py ranks [NAME ...]
    DISTPR_DATA=... python benchmarks/wavefront_speed.py release FOLDER
    python benchmarks/wavefront_speed.py scene

FOLDER holds a checkout of an earlier distpr. Every run has one thread for each rank, and reading,
compiling and planning are not timed. The scene is simulated.
"""

import os
import sys
import time
from pathlib import Path

import harness
import numpy as np
import simulator

import distpr
from distpr.parallel.failure import job

SCENE_SEED, LAST_MODE = 1000, 22


def data(name: str) -> Path:
    return Path(os.environ["DISTPR_DATA"]) / name


def ours(name: str) -> float:
    return distpr.solve(distpr.load(data(name) / "problem.toml"), threads=1).seconds


def by_pyotf(name: str) -> float:
    import tifffile
    from pyotf.phaseretrieval import retrieve_phase

    stack = np.maximum(tifffile.imread(data(name) / "stack.tif") - 268.4, 0)
    began = time.perf_counter()
    retrieve_phase(stack, {"wl": 520, "na": 0.85, "ni": 1.0, "res": 130, "zres": 300}, 100, 0, 0)
    return time.perf_counter() - began


def our_scene(seed: str) -> list[float]:
    case = simulator.scene(int(seed))
    result = distpr.solve(distpr.Wavefront(case.images, **case.keys), threads=1)
    return [result.seconds, simulator.miss(case, result.zernike)]


def their_scene(seed: str) -> list[float]:
    """Their best of a few windows, in single precision, from images registered for them."""
    import solvephase
    from skimage.registration import phase_cross_correlation

    from distpr.optics.zernike import fit_zernikes

    case, samples = simulator.scene(int(seed)), 64
    wavelength, pixel = (float(case.keys[name].split()[0]) for name in ("wavelength", "pixel"))
    waves = np.array([float(each.split()[0]) for each in case.keys["defocus"]])
    y, x = np.meshgrid(*[(np.arange(samples) + 0.5) * 2 / samples - 1] * 2, indexing="ij")
    focused = case.images[abs(waves).argmin()]
    shifts = (phase_cross_correlation(focused, each, normalization=None)[0] for each in case.images)
    images = np.array(
        [np.roll(a, s.astype(int), (0, 1)) for a, s in zip(case.images, shifts, strict=True)]
    )
    model = solvephase.FocalPlaneModel(
        solvephase.Pupil.circular(samples),
        1e-6,
        images.shape[-1],
        sampling=wavelength * case.keys["f_number"] / pixel,
        diversity=waves[:, None, None] * (x * x + y * y) * 1e-6,
        precision="single",
    )
    inside, outcomes = np.hypot(y, x) < 0.98, []
    for window, share in (("tukey", 0.25), ("tukey", 0.6), ("hann", 1.0)):
        began = time.perf_counter()
        options = {
            "window": window,
            "window_alpha": share,
            "coarse_to_fine": (8,),
            "fit_tilt": True,
        }
        result = solvephase.phase_diversity(model, images, basis=LAST_MODE - 3, **options)
        seconds, phase = time.perf_counter() - began, np.asarray(result.opd) * 2e6 * np.pi
        table = fit_zernikes(phase[inside], y[inside], x[inside], LAST_MODE)
        outcomes.append([seconds, simulator.miss(case, table)])
    return min(outcomes, key=lambda each: each[1])


def pyotf() -> None:
    theirs, own = (harness.worker(1, each, "bead-psf") for each in ("by_pyotf", "ours"))
    harness.print_table(
        ["bead-psf", "seconds"], [["pyotf", f"{theirs:.1f}"], ["distpr", f"{own:.1f}"]]
    )
    harness.print_target("pyotf / distpr", theirs / own, 10)


def ranks(*names: str) -> None:
    targets = {"oil-bead": 1.5, "bead-field": 1.7, "sun": 1.7}
    for name in names or targets:
        one, two = (harness.worker(each, "ours", name) for each in (1, 2))
        harness.print_target(
            f"{name}, {one:.1f} s on one rank / {two:.1f} s on two", one / two, targets[name]
        )


def release(folder: str) -> None:
    for name, target in (("oil-bead", 10), ("segmented-telescope", 3)):
        now = harness.worker(1, "ours", name)
        script = f"import sys; sys.path.insert(0, {folder!r}); import distpr; "
        script += f"print(distpr.solve(distpr.load({str(data(name) / 'problem.toml')!r})).seconds)"
        then = float(harness.run(1, "-c", script))
        harness.print_target(f"{name}, {then:.1f} s then / {now:.1f} s now", then / now, target)


def scene() -> None:
    rows = {
        (seed, name): harness.worker(1, name, seed)
        for seed in (SCENE_SEED, SCENE_SEED + 1)
        for name in ("their_scene", "our_scene")
    }
    cells = [
        [seed, name, f"{seconds:.1f}", f"{miss:.3f}"]
        for (seed, name), (seconds, miss) in rows.items()
    ]
    harness.print_table(["seed", "solver", "seconds", "error, rad"], cells)
    theirs, own = np.reshape([each[0] for each in rows.values()], (-1, 2)).sum(axis=0)
    harness.print_target("solvephase / distpr", theirs / own, 5)


if __name__ == "__main__":
    if (arguments := harness.worker_arguments()) is None:
        {each.__name__: each for each in (pyotf, ranks, release, scene)}[sys.argv[1]](*sys.argv[2:])
    else:
        timed = {each.__name__: each for each in (ours, by_pyotf, our_scene, their_scene)}
        figures = timed[arguments[0]](*arguments[1:])
        with job() as comm:
            harness.answer(comm, figures)
