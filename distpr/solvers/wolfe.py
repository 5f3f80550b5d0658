"""A line search for the strong Wolfe conditions, which imply (22) of Li and Zhou."""

import math
from typing import NamedTuple

import numpy as np

from distpr.solvers.descent import MOST_TRIALS, SUFFICIENT_DECREASE, Point
from distpr.solvers.interfaces import Task, Vector
from distpr.solvers.stopping import Halt, StopReason

LEAST_GROWTH = 1.2
"""The least factor on a step that was too short, so that the search gets on."""
MOST_GROWTH = 8.0
"""The greatest such factor, since a cubic is not to be trusted far beyond its samples."""
MARGIN = 0.05
"""The share of a bracket that a trial keeps from either end."""


class Sample(NamedTuple):
    """The objective's value and slope at one length along the line."""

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
        is_better = sample.value <= enough and sample.value < low.value
        if not (is_better and np.isfinite(sample.slope)):
            trial.discard(space)
            high = sample
            length = _interpolate(low, high)
            continue
        if best is not None:
            best.discard(space)
        best, earlier, low = trial, low, sample
        if abs(sample.slope) <= -flatness * slope:
            break
        has_passed_the_minimum = sample.slope * (length - earlier.length) > 0
        if has_passed_the_minimum:
            high = earlier
        length = _extrapolate(earlier, low) if high is None else _interpolate(low, high)
    if best is None:
        raise Halt(StopReason.NO_DESCENT)
    return best, low.length


def _cubic_minimum(a: Sample, b: Sample) -> float:
    """Return the length at which the cubic through two samples has its minimum, or else NaN."""
    mean = a.slope + b.slope - 3 * (a.value - b.value) / (a.length - b.length)
    with np.errstate(all="ignore"):
        root = np.copysign(np.sqrt(mean * mean - a.slope * b.slope), b.length - a.length)
        share = (b.slope + root - mean) / (b.slope - a.slope + 2 * root)
    return b.length - (b.length - a.length) * share


def _interpolate(low: Sample, high: Sample) -> float:
    """Return the next length to try, between two samples that bracket a minimum."""
    share = (_cubic_minimum(low, high) - low.length) / (high.length - low.length)
    # Without a cubic, the far end has overflowed, so stay nearer to the low one.
    share = np.clip(share, MARGIN, 1 - MARGIN) if math.isfinite(share) else 0.25
    return low.length + share * (high.length - low.length)


def _extrapolate(earlier: Sample, low: Sample) -> float:
    """Return the next length to try, beyond a sample at which the value still falls."""
    growth = _cubic_minimum(earlier, low) / low.length
    return low.length * (np.clip(growth, LEAST_GROWTH, MOST_GROWTH) if growth > 1 else MOST_GROWTH)
