"""Finding the values that a detector writes in place of light, for its gaps and bad pixels."""

from collections.abc import Callable, Sequence
from weakref import WeakKeyDictionary

import numpy as np

from distpr.detector.clipping import highest_levels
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

_FOUND: WeakKeyDictionary[Callable[..., np.ndarray], tuple[float, ...]] = WeakKeyDictionary()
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
IN_AREAS = 0.8
"""The share of a gap's pixels that adjoin another of it. Scattered noise has far fewer such
pairs."""
RARE_BESIDE_LOWEST = 0.02
"""In noise, one level is seldom under this share as common as the next."""
RARE_IN_FRAME = 0.002
"""About the share of its pixels that a detector marks as dead."""


def find_markers(images: Stack) -> tuple[float, ...]:
    """Return the values in these images that stand for gaps and bad pixels.

    They come from a bounded sample that is the same on every rank, and so need no communication.
    """
    if images.read_rows not in _FOUND:
        sample = _sample(images)
        high = _high_markers(sample[np.isfinite(sample)])
        sample[is_marker(sample, high) | np.isinf(sample)] = np.nan
        _FOUND[images.read_rows] = tuple(sorted({*high, *_negative_markers(sample)}))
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
    if height * width > SAMPLE_PIXELS and height > SAMPLE_BANDS:
        depth = max(1, SAMPLE_PIXELS // (SAMPLE_BANDS * width))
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
    levels = np.unique(sample[np.isfinite(sample)])
    for codes in range(min(MOST_CODES, len(levels) - 2), 0, -1):
        lowest, rest = levels[:codes], levels[codes]
        marked = sample <= lowest[-1]
        are_whole_and_negative = lowest[-1] <= -1 and not (lowest % 1).any()
        are_too_common = marked.mean() > MOST_MARKED
        if not are_whole_and_negative or are_too_common:
            continue
        reach = max(1, abs(rest), np.median(sample[sample >= rest]) - rest)
        is_far_below = lowest[-1] < -FAR_BELOW * reach
        if is_far_below or (rest >= 0 and _is_no_noise(sample, marked, levels[codes:])):
            return lowest.tolist()
    return []


def _is_no_noise(sample: np.ndarray, marked: np.ndarray, others: np.ndarray) -> bool:
    """Whether the only negative values, such as -1 and -2, are markers rather than noise.

    Subtracting a background from counts leaves such values too.

    Noise would run on through 0 in whole steps, fall on other pixels in each plane, be
    scattered, and be nearly as common as 0.
    """
    continues_the_counts = others[0] < FEW_COUNTS and not (others % 1).any()
    stays_in_place = len(marked) > 1 and (marked == marked[0]).all()
    pairs = (marked[:, 1:] & marked[:, :-1]).sum(), (marked[..., 1:] & marked[..., :-1]).sum()
    forms_areas = max(pairs) > IN_AREAS * marked.sum()
    lowest_pixels = (sample == others[0]).sum()
    is_rare = marked.sum() < RARE_BESIDE_LOWEST * lowest_pixels and marked.mean() < RARE_IN_FRAME
    return bool(not continues_the_counts or stays_in_place or forms_areas or is_rare)
