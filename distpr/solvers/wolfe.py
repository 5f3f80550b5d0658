"""A line search for the strong Wolfe conditions, which imply (22) of Li and Zhou."""

import math
from typing import NamedTuple

import numpy as np

from distpr.solvers.descent import MOST_TRIALS, SUFFICIENT_DECREASE, Point
from distpr.solvers.interfaces import Task, Vector
from distpr.solvers.stopping import Halt, StopReason

GROWTH = 1.2, 8.0
"""The least and the most by which a step that was too short is multiplied."""
MARGIN = 0.05
"""The share of a bracket that a trial keeps from either end."""


class Sample(NamedTuple):
    length: float
    value: float
    slope: float


def wolfe_search(
    task: Task, point: Point, direction: Vector, slope: float, length: float, flatness: float
) -> tuple[Point, float]:
    """A point with sufficient decrease, whose slope is at most `flatness` times the first.

    Failing that, the lowest point with sufficient decrease. Returns it and the length taken.
    """
    space, best = task.space, None
    low, high = Sample(0.0, point.value, slope), None
    for _ in range(MOST_TRIALS):
        if not point.can_resolve(space, -abs(length - low.length) * slope):
            break
        trial = point.try_step(task, [(length, direction)])
        sample = Sample(length, trial.value, space.inner((trial.gradient, direction))[0])
        enough = point.value + SUFFICIENT_DECREASE * length * slope
        if not (sample.value <= enough and sample.value < low.value and np.isfinite(sample.slope)):
            trial.discard(space)
            high = sample
            length = _within(low, high)
            continue
        if best is not None:
            best.discard(space)
        best, earlier, low = trial, low, sample
        if abs(sample.slope) <= -flatness * slope:
            break
        if sample.slope * (length - earlier.length) > 0:
            high = earlier
        length = _beyond(earlier, low) if high is None else _within(low, high)
    if best is None:
        raise Halt(StopReason.NO_DESCENT)
    return best, low.length


def _cubic_minimum(a: Sample, b: Sample) -> float:
    """Of the cubic through two values and slopes; NaN if it has none."""
    mean = a.slope + b.slope - 3 * (a.value - b.value) / (a.length - b.length)
    with np.errstate(all="ignore"):
        root = np.copysign(np.sqrt(mean * mean - a.slope * b.slope), b.length - a.length)
        share = (b.slope + root - mean) / (b.slope - a.slope + 2 * root)
    return b.length - (b.length - a.length) * share


def _within(low: Sample, high: Sample) -> float:
    share = (_cubic_minimum(low, high) - low.length) / (high.length - low.length)
    share = np.clip(share, MARGIN, 1 - MARGIN) if math.isfinite(share) else 0.25
    return low.length + share * (high.length - low.length)


def _beyond(earlier: Sample, low: Sample) -> float:
    growth = _cubic_minimum(earlier, low) / low.length
    return low.length * (np.clip(growth, *GROWTH) if growth > 1 else GROWTH[1])
