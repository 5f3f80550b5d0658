"""Finding a checkpoint's unknowns by their names, among those that a model has today.

A vector's tail holds blocks of unknowns end to end, and a scene's holds them once for each patch.
A block that the checkpoint lacks is zero there, which leaves a new effect idle.
"""

import math
from dataclasses import replace
from itertools import accumulate

import numpy as np

from distpr.solvers.interfaces import State
from distpr.solvers.loop import Run

Sizes = dict[str, int]
"""The blocks' names in their order, each with its number of unknowns."""

VERSION_2 = (
    *("modes", "apodisation", "amplitude", "depth"),
    *("blur", "diameter", "seeing", "fill", "pixel", "defocus_scale", "aperture"),
    *("flux", "background", "haze", "sky slope", "sky curve", "place", "focus", "common focus"),
    *("bleaching", "plane flux", "plane background", "drift", "plane shift"),
    *("defocus trend", "plane defocus"),
)
"""The blocks of format version 2, which stored no names."""


def sizes_in_patch(sizes: Sizes, figures: int) -> Sizes:
    """Return the blocks of a scene's patch: its figures, its unknowns, and their variances."""
    return {"figures": figures} | sizes | {f"variance of {name}": n for name, n in sizes.items()}


def sizes_of_version_2(present: Sizes) -> Sizes:
    """Return the blocks that version 2 stored for the problem whose blocks are now `present`."""
    sizes = {name: present.get(name, 0) for name in VERSION_2}
    return sizes_in_patch(sizes, 5) if "figures" in present else sizes


def stored_places(stored: Sizes, present: Sizes, repeats: int) -> np.ndarray | None:
    """Return each present unknown's place among the stored ones, or -1 if it is new.

    Return None if a block's size has changed, since its values then mean something else.
    """
    if any(stored.get(name, size) != size for name, size in present.items()):
        return None
    starts = dict(zip(stored, accumulate(stored.values(), initial=0), strict=False))
    once = np.concatenate(
        [starts[name] + np.arange(n) if name in starts else [-1] * n for name, n in present.items()]
    ).astype(int)
    offsets = sum(stored.values()) * np.arange(repeats)[:, None]
    return np.where(once < 0, -1, once + offsets).ravel()


def with_present_places(run: Run, places: np.ndarray) -> Run:
    """Return a run whose vectors have been rearranged, with its choice of free unknowns to match.

    A method's matrix is by the free unknowns in their order. So if one is gone, or their order
    has changed, the recipe begins anew from the run's estimate.
    """
    if "free" not in run.choices:
        return run
    (free,) = np.nonzero(np.isin(places, run.choices["free"]))
    moved = replace(run, choices=run.choices | {"free": free.tolist()})
    if places[free].tolist() == run.choices["free"]:
        return moved
    state = State(run.state.x, math.inf, run.state.error)
    return replace(moved, state=state, stage=-1, best_values=[])
