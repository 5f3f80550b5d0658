"""Finding the values that a detector writes in place of light, for its gaps and bad pixels."""

from collections.abc import Callable, Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from distpr.detector.chance import SURE, surprise
from distpr.detector.clipping import highest_levels
from distpr.detector.counters import ROWS, Counters, find_counters
from distpr.schema.stacks import Stack

ALWAYS = (-(2.0**31), 2.0**31 - 1, 2.0**32 - 2, 2.0**32 - 1, 2.0**32)
"""The ends of 32-bit integers, the last as single precision rounds it. No light reads these."""
ENDS_OF_16_BITS = (2.0**15 - 1, 2.0**16 - 2, 2.0**16 - 1)
"""Values that light can reach too, so they are markers only if they stand far above the rest."""

SAMPLE_PIXELS = 1 << 20
"""About how many pixels are searched for markers, which bounds the time."""
SAMPLE_PLANES = 4
"""The most planes in that sample. Gaps and bad pixels stay in place, so a few show them."""
SAMPLE_BANDS = 32
"""A plane larger than the sample is read in so many evenly spread bands of rows."""
MOST_CODES = 3
"""The most markers at either end of the values. A detector tells only a few kinds apart: a gap, a
dead pixel, an overflow."""
LEAST_LEVELS = 8
"""An image of fewer distinct values is a drawing, whose extremes mean nothing special."""

FAR_ABOVE = 100
"""A value that exceeds the next by this factor is no light, whose levels lie closer together even
at the sharpest peak."""
FAR_BELOW = 10
"""A negative value this many times the background's spread below zero is no noise."""
MOST_MARKED = 0.4
"""The largest share of the pixels that gaps take. A value nearer to half is the background
itself."""
FEW_COUNTS = 5
"""Counts that scatter about zero have a level below this among their lowest."""
SIDE_BY_SIDE = 0.85
"""Of the pairs of marked pixels in squares of four, noise puts a smaller share side by side: 2/3,
or somewhat more where a sensor's rows are banded."""
SHARED = 10
"""A marker amid noise has so many times the pixels of a usual value."""
RARE_BESIDE_LOWEST = 0.02
"""In noise, one level is seldom under this share as common as the next."""
RARE_IN_FRAME = 0.002
"""About the share of its pixels that a detector marks as dead."""


class Marks(NamedTuple):
    """The values that stand for gaps and bad pixels, and the pixels that hold counters."""

    values: tuple[float, ...]
    counters: list[Counters]


_FOUND: WeakKeyDictionary[Callable[..., np.ndarray], Marks] = WeakKeyDictionary()


def find_marks(images: Stack) -> Marks:
    """Return what the detector wrote into these images in place of light.

    It comes from a bounded sample that is the same on every rank, and so needs no communication.
    """
    if images.read_rows not in _FOUND:
        sample = _sample(images)
        counters = find_counters(sample, images.frame[0])
        for row, columns in counters:
            sample[:, -1 if row else 0, columns] = np.nan
        high = _high_markers(sample[np.isfinite(sample)])
        sample[is_marker(sample, high) | np.isinf(sample)] = np.nan
        values = tuple(sorted({*high, *_negative_markers(sample)}))
        _FOUND[images.read_rows] = Marks(values, counters)
    return _FOUND[images.read_rows]


def is_marker(values: np.ndarray, markers: Sequence[float]) -> np.ndarray:
    """Return a mask of the values that equal one of the markers."""
    marked = np.zeros(values.shape, bool)
    for marker in markers:
        marked |= values == marker
    return marked


def _sample(images: Stack) -> np.ndarray:
    """Return the raw pixels that are searched, `[plane, y, x]`."""
    present = [plane for plane in range(len(images)) if plane not in images.missing]
    height, width = images.frame
    count = int(np.clip(SAMPLE_PIXELS // (height * width), 1, min(SAMPLE_PLANES, len(present))))
    planes = [present[(2 * n + 1) * len(present) // (2 * count)] for n in range(count)]
    bands = [range(height)]
    if height * width > SAMPLE_PIXELS and height > SAMPLE_BANDS * ROWS:
        depth = max(ROWS, SAMPLE_PIXELS // (SAMPLE_BANDS * width))
        tops = np.linspace(0, height - depth, SAMPLE_BANDS).astype(int)
        bands = [range(top, top + depth) for top in tops]
    parts = [images.read(plane, rows, fresh=False) for plane in planes for rows in bands]
    return np.concatenate(parts).reshape(count, -1, width)


def _high_markers(values: np.ndarray) -> list[float]:
    """Return values far above all others, which many pixels share or which end a type's range."""
    reaches_ends = values.size and max(values.max(), -values.min()) >= ALWAYS[1]
    markers = [each for each in ALWAYS if reaches_ends and each in values]
    others = values[~is_marker(values, markers)] if markers else values
    levels, pixels = highest_levels(others, MOST_CODES + LEAST_LEVELS)
    for codes in range(MOST_CODES, 0, -1):
        if len(levels) < codes + LEAST_LEVELS or levels[-codes - 1] <= 0:
            continue
        leap = levels[-codes] / levels[-codes - 1]
        # A sharp peak that was scaled to the end of the range also stands above its neighbours.
        is_shared = pixels[-codes:].sum() > SAMPLE_PLANES * pixels[-codes - 1]
        least_leap = 2 if is_shared else FAR_ABOVE
        are_ends = is_marker(levels[-codes:], ENDS_OF_16_BITS).all() and leap > least_leap
        are_other_codes = is_shared and leap > FAR_ABOVE and (levels[-codes:] % 1 == 0).all()
        if are_ends or are_other_codes:
            return markers + levels[-codes:].tolist()
    return markers


def _negative_markers(sample: np.ndarray) -> list[float]:
    """Return the whole negative numbers that cannot be the lower tail of the noise."""
    if not (sample <= -1).any():
        return []
    levels, pixels = np.unique(sample[np.isfinite(sample)], return_counts=True)
    for codes in range(min(MOST_CODES, len(levels) - 2), 0, -1):
        lowest, rest = levels[:codes], levels[codes]
        marked = sample <= lowest[-1]
        are_whole_and_negative = lowest[-1] <= -1 and not (lowest % 1).any()
        are_too_common = marked.mean() > MOST_MARKED
        if not are_whole_and_negative or are_too_common:
            continue
        reach = max(1, abs(rest), np.median(sample[sample >= rest]) - rest)
        is_far_below = lowest[-1] < -FAR_BELOW * reach
        # Subtracting a background from counts leaves such values too, but in even steps up to 0.
        is_apart = rest >= FEW_COUNTS or (levels % 1).any()
        if is_far_below or (rest >= 0 and (is_apart or _is_unpredicted(sample, marked, rest))):
            return lowest.tolist()
    # Noise of fractional values does not fall on one whole number, wherever in it that lies.
    is_shared = (levels <= -1) & (levels % 1 == 0) & (pixels > SHARED * np.median(pixels))
    shared = levels[is_shared][-MOST_CODES:].tolist() if (levels % 1).any() else []
    return [each for each in shared if _is_drawn(sample == each)]


def _is_unpredicted(sample: np.ndarray, marked: np.ndarray, next_level: float) -> bool:
    """Whether the lowest values lie where their neighbours give no reason to expect them.

    Noise reaches its lowest values where the light is faintest, by a chance that falls anew on
    each pixel, and not far less often than the level above them.
    """
    is_next = sample == next_level
    is_rare = marked.sum() < RARE_BESIDE_LOWEST * is_next.sum() and marked.mean() < RARE_IN_FRAME
    return bool(is_rare or _is_drawn(marked) or _lies_in_light(sample, marked, is_next))


def _is_drawn(marked: np.ndarray) -> bool:
    """Whether a mask `[plane, y, x]` forms lines or areas, or stays in place from plane to plane.

    Where noise marks two pixels in a square of four, they lie on a diagonal one time in three,
    whatever the light; and as often they alternate in a row of four. Along the edge of a gap they
    lie side by side.
    """
    if len(marked) > 1 and (marked == marked[0]).all():
        return True
    fours = [
        (view[:, :-1, :-1], view[:, :-1, 1:], view[:, 1:, :-1], view[:, 1:, 1:])
        for view in (marked, marked.swapaxes(0, 1))
    ]
    fours.append((marked[..., :-3], marked[..., 1:-2], marked[..., 3:], marked[..., 2:-1]))
    for a, b, c, d in fours:
        diagonal = int(np.count_nonzero((a == d) & (b == c) & (a != b)))
        sides = int(np.count_nonzero((a != d) & (b != c)))
        if surprise(sides, sides + diagonal, SIDE_BY_SIDE) > SURE:
            return True
    return False


def _lies_in_light(sample: np.ndarray, marked: np.ndarray, is_next: np.ndarray) -> bool:
    """Whether many marked pixels have brighter neighbours than nearly all of the next level do."""
    padded = np.pad(np.nan_to_num(sample), ((0, 0), (1, 1), (1, 1)), "reflect")
    around = padded[:, :-2, 1:-1] + padded[:, 2:, 1:-1] + padded[:, 1:-1, :-2] + padded[:, 1:-1, 2:]
    usual = np.sort(around[is_next])
    exceptions = usual.size // 100
    brighter = int(np.count_nonzero(around[marked] > usual[-1 - exceptions]))
    # A level of few pixels shows its surroundings only roughly, so this errs on the high side.
    chance = min(1, (2 * exceptions + SURE) / usual.size)
    return surprise(brighter, int(marked.sum()), chance) > SURE
