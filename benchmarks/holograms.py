"""Score `auto` on holograms: random single ones, sound and faulty pairs, and measured sets.

    python benchmarks/holograms.py single [COUNT [FIRST_SEED]]
    python benchmarks/holograms.py dense [COUNT [FIRST_SEED]]
    python benchmarks/holograms.py pairs [COUNT [FIRST_SEED]]
    python benchmarks/holograms.py measured [NAME ...]      from the folder DISTPR_DATA
    python benchmarks/holograms.py speed [SIZE]

The default seeds of `single` had no part in choosing the constants of the prior or the focus.
"""

import json
import os
import sys
import time
import tomllib
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import harness
import numpy as np
from random_holograms import DENSE_MATERIALS, dense_specimen, specimen
from scipy.ndimage import center_of_mass, gaussian_filter, label

import distpr
from distpr.parallel.communicator import Communicator
from distpr.parallel.failure import job

FIRST_SEED = 1000
ONE_PROCESS = {"precision": "single", "threads": 1}


class Score(NamedTuple):
    """Whether a result shows what the data's README says, and what it shows."""

    is_right: bool
    text: str


def score_one_hologram(result: distpr.Result, folder: Path) -> Score:
    departure = abs(result.field - np.median(result.field.real)) ** 2
    row, column = center_of_mass(departure * (departure > 0.1 * departure.max()))
    focus = 1e6 * result.arrays["planes/distance"][0]
    is_right = max(abs(row - 285), abs(column - 257)) <= 2 and 15.5 <= focus <= 18.5
    text = f"row {row:.1f}, column {column:.1f}, focus at {focus:.2f} um"
    return Score(is_right and result.verdict != "poor", text)


def score_laser_beam(result: distpr.Result, folder: Path) -> Score:
    """One smooth bump: within the beam, a single peak over half its height, and little ripple."""
    smooth, beam = gaussian_filter(result.phase, 2), np.s_[20:-20, 20:-20]
    above = smooth[beam] - np.median(smooth[beam])
    bumps, ripple = label(above > above.max() / 2)[1], (result.phase - smooth)[beam].std()
    is_told = "ill determined" in result.advice
    text = (
        f"{bumps} bump of {above.max():.1f} rad over the median, ripple {ripple:.2f} rad, "
        f"{'' if is_told else 'not '}said to be ill determined"
    )
    is_smooth = bumps == 1 and ripple < 0.1 * above.max()
    return Score(is_smooth and is_told and result.verdict != "poor", text)


def score_beam_caustic(result: distpr.Result, folder: Path) -> Score:
    """By the reference's own method: Gaussian fits in each plane, and their hyperbola."""
    wanted, arrays = json.loads((folder / "reference.json").read_text()), result.arrays
    miss = abs(1e6 * arrays["beam/gaussian_radius"].mean(axis=1) / wanted["radius_um"] - 1).max()
    waist = 1e3 * arrays["beam/gaussian_waist_distance"].mean()
    is_placed = abs(waist - wanted["waist_distance_mm"]) <= wanted["waist_tolerance_mm"]
    text = f"radii within {miss:.1%}, waist at {waist:.0f} mm, M² {arrays['beam/m2'].mean():.2f}"
    return Score(miss <= wanted["tolerance"] and is_placed and result.verdict != "poor", text)


def score_holograms(result: distpr.Result, folder: Path) -> Score:
    import imagecodecs

    middle = np.s_[200:600, 200:800]
    image, flat = (imagecodecs.imread(folder / name) for name in ("z+100um.png", "flat.png"))
    predicted = abs(distpr.propagate(result, "100 um")[middle]) ** 2
    correlation = np.corrcoef(predicted.ravel(), (image[middle] / flat[middle]).ravel())[0, 1]
    text = f"predicts the plane that was left out at {correlation:.3f}"
    return Score(round(correlation, 2) >= 0.88 and result.verdict != "poor", text)


def score_bar_target(result: distpr.Result, folder: Path) -> Score:
    """The bars are the darkest tenth of the image in focus, and the glass its brighter half."""
    wanted, inner = json.loads((folder / "reference.json").read_text()), np.s_[24:-24, 24:-24]
    focused = np.load(folder / "focused.npy")[inner].astype(float)
    light = np.roll(abs(result.field) ** 2, (6, -28), (0, 1))[inner]
    correlation = np.corrcoef(light.ravel(), focused.ravel())[0, 1]
    dark, bright = np.quantile(focused, [0.1, 0.5])
    bars = light[focused < dark].mean() / light[focused > bright].mean()
    is_right = correlation >= wanted["correlation"] and bars <= wanted["bars_over_clear"]
    text = f"correlation {correlation:.3f}, and the bars transmit {bars:.2f}"
    return Score(is_right and result.verdict != "poor", text)


SCORES: dict[str, Callable[[distpr.Result, Path], Score]] = {
    "one-hologram": score_one_hologram,
    "laser-beam": score_laser_beam,
    "bar-target": score_bar_target,
    "beam-caustic": score_beam_caustic,
    "holograms": score_holograms,
}


def measured(*names: str) -> None:
    rows = []
    for name in names or SCORES:
        folder, began = Path(os.environ["DISTPR_DATA"]) / name, time.process_time()
        result = distpr.solve(distpr.load(folder / "problem.toml"))
        seconds = f"{time.process_time() - began:.0f}"
        rows.append([name, *SCORES[name](result, folder), result.verdict, seconds])
    harness.print_table(["data", "right", "shows", "verdict", "CPU seconds"], rows)


def single(count: int = 30, first: int = FIRST_SEED) -> None:
    """The search runs from 0.3 to 0.7 of the true distance up to 1.5 to 3 times it."""
    rows, right = [], 0
    for seed in range(first, first + count):
        case, generator = specimen(seed), np.random.default_rng(seed)
        ends = [f"{case.distance * generator.uniform(*each)} m" for each in ((0.3, 0.7), (1.5, 3))]
        image = case.hologram(case.distance, generator)
        problem = distpr.Holography(image, distance={"search": ends}, **case.optics)
        result = distpr.solve(problem, **ONE_PROCESS)
        slip, miss = (
            result.arrays["planes/distance"][0] / case.distance - 1,
            case.miss(result.field),
        )
        right += abs(slip) <= 0.02 and miss < 0.3
        rows.append([seed, case.name, f"{slip:+.1%}", f"{miss:.2f}", result.verdict])
    harness.print_table(["seed", "object", "focus", "miss of wave - 1", "verdict"], rows)
    harness.print_target("share focused to 2% and within 0.3", right / count, 0.9)


def dense(count: int = 24, first: int = FIRST_SEED) -> None:
    """Objects that overfill the frame, from one hologram at a known distance."""
    rows, wrong = [], 0
    for seed in sorted(range(first, first + count), key=lambda each: each % len(DENSE_MATERIALS)):
        case = dense_specimen(seed, 96)
        image = case.hologram(case.distance, np.random.default_rng(seed))
        problem = distpr.Holography(image, distance=f"{case.distance} m", **case.optics)
        result = distpr.solve(problem, **ONE_PROCESS)
        miss, prior = (
            case.dense_miss(result.field),
            tomllib.loads(result.settings)["object"]["prior"],
        )
        wrong += miss > 0.5 and result.verdict != "poor"
        rows.append([seed, case.name, ", ".join(prior), f"{miss:.2f}", result.verdict])
    harness.print_table(["seed", "object", "prior", "miss of the variation", "verdict"], rows)
    harness.print_target("off by over half, and not poor", wrong, 0, at_least=False)


def pairs(count: int = 8, first: int = FIRST_SEED) -> None:
    """Every other case has free padding."""
    verdicts: dict[str, Counter[str]] = {}
    for seed in range(first, first + count):
        case, generator = specimen(seed, 64), np.random.default_rng(seed)
        near, far = case.distance * generator.uniform(0, 0.6), case.distance
        first_image, second = case.hologram(near, generator), case.hologram(far, generator)
        other = replace(case, wave=specimen(seed + count, 64).wave).hologram(far, generator)
        faults = {
            "sound": (second, far),
            "one is noise": (generator.random(second.shape), far),
            "different objects": (other, far),
            "a distance wrong by half": (second, 1.5 * far),
        }
        for name, (image, stated) in faults.items():
            keys = {"distance": [f"{near} m", f"{stated} m"], "padding": 1 + seed % 2}
            problem = distpr.Holography([first_image, image], **keys, **case.optics)
            verdict = distpr.solve(problem, iterations=100, **ONE_PROCESS).verdict
            verdicts.setdefault(name, Counter())[verdict] += 1
    grades = "good", "fair", "poor"
    rows = [[name, *(counts[grade] for grade in grades)] for name, counts in verdicts.items()]
    harness.print_table(["two planes", *grades], rows)


METHODS = "lbfgs", "fista", "ppxa"
PRIORS = "none", "sparsity", "total-variation", "sparsity,total-variation,no-gain"


def step_times(comm: Communicator, size: int, method: str, priors: list[str]) -> dict[str, float]:
    """Seconds for an iteration on two planes."""
    images = np.random.default_rng(0).uniform(0.8, 1.2, (2, size, size))
    steps = {}
    for prior in priors:
        keys = {"wavelength": "500 nm", "pixel": "2 um", "distance": ["1 mm", "2 mm"]}
        problem = distpr.Holography(images, prior=prior, **keys)
        solver = harness.solver_for(problem, comm, method=method)
        stepper = solver.stages[0].method
        steps[prior] = partial(
            stepper.step, solver.task, stepper.start(solver.task, solver.begin().state.x)
        )
    return harness.best_times(comm, steps, 3)


def speed(size: int = 2048) -> None:
    """The priors' cost is timed at half the size, and the ranks' gain at the whole."""
    rows = []
    for method in METHODS:
        plain, *others = harness.worker(1, size // 2, method, *PRIORS).values()
        rows.append([method, f"{1e3 * plain:.0f}", *(f"{each / plain:.2f}x" for each in others)])
    harness.print_table(["method", "milliseconds", *PRIORS[1:]], rows)
    worst = max(float(cell[:-1]) for row in rows for cell in row[2:])
    harness.print_target("with a prior / without", worst, 1.5, at_least=False)
    one, two = (harness.worker(ranks, size, "fista", PRIORS[-1])[PRIORS[-1]] for ranks in (1, 2))
    harness.print_target(f"two ranks / one, at {size}", one / two, 1.6)


if __name__ == "__main__":
    if (arguments := harness.worker_arguments()) is not None:
        with job(None) as world:
            harness.answer(world, step_times(world, int(arguments[0]), arguments[1], arguments[2:]))
    elif sys.argv[1:2] == ["measured"]:
        measured(*sys.argv[2:])
    elif command := {"single": single, "dense": dense, "pairs": pairs, "speed": speed}.get(
        "".join(sys.argv[1:2])
    ):
        command(*map(int, sys.argv[2:]))
    else:
        sys.exit(__doc__)
