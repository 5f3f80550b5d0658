"""Many measured cases out of few: are the error bars and the verdict honest on real faults?

    DISTPR_DATA=... python benchmarks/perturbed.py [SET ...] [--count N] [--seed N]

A SET is a name, a pattern such as 'star*', `tuning`, `held-back` or `holograms`; the default is all
of them. Each is changed as in `perturbations.py` or `hologram_perturbations.py`, solved with no
flags, and compared with the answer from the whole set. Under mpiexec the ranks share the cases.

A wavefront's distance is the RMS over the open pupil of Z5 to Z22, made orthonormal there. An
object's likeness is the correlation of the moduli at the best shift and twin.

Holograms are compared on the part that they have in common. The distance of a phase of one material
is the RMS without the mean. Another wave's likeness is the correlation of what it adds to the beam.
Of these sets, `xray-cells` is simulated.
"""

import argparse
import os
import tomllib
import zlib
from fnmatch import fnmatch
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import harness
import numpy as np
import scores
from hologram_perturbations import HOLOGRAM_CHANGES, as_in_case
from perturbations import CHANGES, LOSSLESS, PUPIL_MAPS, Data, about_axis, centred, middle, perturb
from random_objects import likeness
from scipy import fft, ndimage
from wavefronts import gathered, shared, solve

import distpr
from distpr.schema.stacks import Stack

STARS = [f"star{number:04}" for number in (7, 8, 12, 17, 50, 63, 88, 93, 107)]
POKES = [f"poke_{command:+.3f}" for command in (-0.03, -0.015, 0, 0.015, 0.03)]
HOLOGRAMS = "xray-cells", "one-hologram", "bead-hologram", "bar-target"
COUNTS = {
    **dict.fromkeys(["bead-psf", "oil-bead", "light-sheet", "donuts", "donut-pair"], 14),
    **dict.fromkeys(["focused-star", "radio-dish", "segmented-telescope"], 10),
    **dict.fromkeys([*STARS, *POKES, "bead-field"], 6),
    **dict.fromkeys(["ring", "particle", "rod"], 10),
    **dict.fromkeys(["sun", "bragg-crystal"], 3),
    **dict.fromkeys(HOLOGRAMS, 14),
}
"""The sets, and how many cases each gives by default."""
HELD_BACK = {"bead-psf", "donuts", "radio-dish", "rod", *STARS, *POKES} - {
    "star0008",
    "poke_+0.030",
}
"""The sets whose perturbed cases had no part in tuning `auto`. Most of the whole sets had."""
FIELDS = "sun", "bead-field"
RIGHT_RADIANS, RIGHT_SHARE, RIGHT_LIKENESS = 0.2, 0.2, 0.9
"""A right wavefront lies within so many radians of the whole set's, or within that share of it.
A right phase of one material lies within that share of its standard deviation."""


class Outcome(NamedTuple):
    name: str
    changes: list[str]
    is_usable: bool
    is_right: bool
    ratio: float = np.nan  # a wavefront's or a phase's distance over its stated error


def files(name: str) -> tuple[Path, dict[str, str]]:
    """A set's problem file, and the changes to it that choose a star or a poke."""
    data = Path(os.environ["DISTPR_DATA"])
    for members, folder, suffix in (STARS, "small-donuts", "fits"), (POKES, "mirror-pokes", "tif"):
        if name in members:
            images = data / folder / f"{name}.{suffix}"
            return data / folder / "problem.toml", {"images.path": str(images)}
    return data / name / "problem.toml", {}


def values(stack: Stack) -> np.ndarray:
    return np.array([stack.read(at, range(stack.frame[0])) for at in range(len(stack))], float)


@lru_cache(maxsize=1)
def read(name: str) -> Data:
    """A whole set as arrays. A pattern becomes centred intensities, with NaN for its mask."""
    path, changes = files(name)
    problem, tables = distpr.load(path, changes), tomllib.loads(path.read_text())
    images = values(problem.images)
    if problem.kind == "diffraction":
        images **= 2 if problem.quantity == "amplitude" else 1
        if problem.crop:
            peak = np.unravel_index(ndimage.uniform_filter(images, 3).argmax(), images.shape)
            images = np.roll(images, np.array(images.shape) // 2 - peak, (0, 1, 2))
            images = middle(images, problem.crop)
        if problem.mask:
            images = np.where(values(problem.mask), np.nan, images)
        core = middle(images, [(each + 1) // 2 for each in images.shape])
        if np.nansum(core) < np.nansum(images) / 4:
            images = fft.fftshift(images, (1, 2))  # Its zero frequency lay in the corner.
        return Data(images, tables.get("object", {}), "pattern")
    if problem.kind == "holography":
        images /= values(problem.flat) if problem.flat else 1
        return Data(images, tables["optics"] | tables.get("object", {}), "hologram")
    keys = tables["images"] | tables["optics"] | tables.get("pupil", {})
    keys |= {each: values(getattr(problem, each)).squeeze() for each in PUPIL_MAPS if each in keys}
    keys |= {"settings": problem.settings} | {k: tables[k] for k in ["source"] if k in tables}
    del keys["path"]
    return Data(images, keys, "field" if name in FIELDS else "source")


def solve_whole(name: str) -> np.ndarray:
    """The whole set's object or wave, its phase if it is of one material, or its Z1 to Z37."""
    result = solve(distpr.load(*files(name)))
    print(f"{name}, whole: {result.verdict}, {result.seconds:.0f} s", flush=True)
    if result.kind == "wavefront":
        return result.zernike
    return result.phase if "uncertainty" in result.arrays else result.field


def distance(found: np.ndarray, whole: np.ndarray, data: Data, keys: dict) -> tuple[float, float]:
    """How far a case's Z1 to Z37 lie from those of the whole set with these keys; and its size."""
    if "aperture" in keys:
        points = scores.open_points(keys["aperture"])
    else:
        points = scores.annulus(keys.get("obscuration", 0))
    moved = disc = scores.annulus()[::7]
    for axis in data.mirrored:
        moved = moved.conj() if axis == -2 else -moved.conj()
    if data.is_transposed:
        moved = 1j * moved.conj()
    found = np.linalg.lstsq(scores.modes(disc), scores.modes(moved) @ found)[0]
    guises = [found] + [scores.TWIN * found] * scores.is_one_focused_image(keys)
    low = scores.to_orthonormal(points)[scores.LOW]
    gap = min(np.linalg.norm(low @ (each - whole)) for each in guises)
    return float(gap), float(np.linalg.norm(low @ whole))


def alike(found: np.ndarray, whole: np.ndarray, data: Data) -> float:
    """The likeness of two objects at the case's resolution, over twice the object's width."""
    found = found.swapaxes(-1, -2) if data.is_transposed else found
    for axis in data.mirrored:
        found = about_axis(found, axis)
    grid = *found.shape[:-2], *(data.bins * each for each in found.shape[-2:])
    whole = centred(fft.ifftn(fft.ifftshift(middle(fft.fftshift(fft.fftn(whole)), grid))))
    widths = np.ptp(np.nonzero(abs(whole) > 0.1 * abs(whole).max()), axis=1) + 1
    box = np.minimum(2 * widths, grid)
    return likeness(middle(centred(found), box), middle(whole, box))


def alike_waves(found: np.ndarray, whole: np.ndarray) -> float:
    """The likeness of two waves on one grid, whatever their beams' brightness and phase."""
    a, b = (wave / wave.mean() - 1 for wave in (found, whole))
    return float(np.vdot(a, b).real / (np.linalg.norm(a) * np.linalg.norm(b)))


def compare(
    result: distpr.Result, whole: np.ndarray, data: Data, keys: dict
) -> tuple[str, bool, float]:
    """A case's figures as text, whether it is right, and its distance over any stated error."""
    if result.kind == "wavefront":
        gap, size = distance(result.zernike, whole, data, keys)
        error, allowed = scores.stated_error(result), max(RIGHT_RADIANS, RIGHT_SHARE * size)
    elif "uncertainty" in result.arrays:
        common = as_in_case(whole, data)
        gap, error = float(np.std(result.phase - common)), float(result.arrays["uncertainty"])
        allowed = RIGHT_SHARE * float(common.std())
    else:
        if data.shows == "pattern":
            correlation = alike(result.field, whole, data)
        else:
            correlation = alike_waves(result.field, as_in_case(whole, data))
        return f"correlation {correlation:.3f}", correlation >= RIGHT_LIKENESS, np.nan
    return f"{gap:.3f} +- {error:.3f} rad, {gap / error:.1f} sigma", gap <= allowed, gap / error


def outcome(name: str, number: int, seed: int, whole: np.ndarray) -> Outcome:
    known = HOLOGRAM_CHANGES if name in HOLOGRAMS else CHANGES
    changes, data = perturb(read(name), [seed, zlib.crc32(name.encode())], number, known)
    title = f"{name} {number}, {' and '.join(changes)}"
    try:
        if data.shows == "pattern":
            result = solve(distpr.Diffraction(data.images.squeeze(), **data.keys))
        elif data.shows == "hologram":
            result = solve(distpr.Holography(data.images, **data.keys))
        else:
            result = solve(distpr.Wavefront(data.images, **data.keys))
    except Exception as error:  # One failure must not cost the run, or hang the other ranks.
        print(f"{title}: FAILED with {type(error).__name__}: {error}", flush=True)
        return Outcome(name, changes, is_usable=False, is_right=False)
    text, is_right, ratio = compare(result, whole, data, read(name).keys)
    word = "right" if is_right else "WRONG"
    print(f"{title}: {text}, {word}, {result.verdict}, {result.seconds:.0f} s", flush=True)
    return Outcome(name, changes, result.verdict != "poor", is_right, ratio)


def summarise(title: str, outcomes: list[Outcome]) -> None:
    right = [each for each in outcomes if each.is_right]
    misleading = sum(each.is_usable and not each.is_right for each in outcomes)
    print(f"\n{title}: {len(outcomes)} cases, {len(right)} right, {misleading} wrong but not poor")
    if barred := [each for each in outcomes if not np.isnan(each.ratio)]:
        median = np.median([each.ratio for each in barred])
        harness.print_target("median distance over stated error", median, 0.5)
        harness.print_target("median distance over stated error", median, 1.5, at_least=False)
    if lossy := [each.ratio for each in barred if not set(each.changes) <= LOSSLESS]:
        print(f"       the same of the {len(lossy)} that lose information: {np.median(lossy):.3g}")
    if beyond := [each.ratio > 3 for each in barred if each.is_usable]:
        name = f"share beyond 3 sigma, of {len(beyond)} with an error bar that are not poor"
        harness.print_target(name, np.mean(beyond), 0.03, at_least=False)
    if poor := [not each.is_usable for each in right]:
        harness.print_target("share of the right that are poor", np.mean(poor), 0.1, at_least=False)


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("sets", nargs="*", default=["*"])
    parser.add_argument("--count", type=int, help="cases of each set")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    groups = {name: "held-back" if name in HELD_BACK else "tuning" for name in COUNTS}
    groups |= dict.fromkeys(HOLOGRAMS, "holograms")
    names: list[str] = []
    for word in options.sets:
        if not (meant := [name for name in COUNTS if fnmatch(name, word) or groups[name] == word]):
            parser.error(f"no set is called {word}. There are {', '.join(COUNTS)}.")
        names += [name for name in meant if name not in names]
    wholes = gathered(lambda n: solve_whole(names[n]), len(names))
    cases = [
        (name, number, options.seed, whole)
        for name, whole in zip(names, wholes, strict=True)
        for number in range(options.count or COUNTS[name])
    ]
    outcomes = shared(lambda n: outcome(*cases[n]), len(cases))
    for group in "tuning", "held-back", "holograms":
        if members := [each for each in outcomes if groups[each.name] == group]:
            summarise(group, members)


if __name__ == "__main__":
    main()
