"""Finding the frame counters and time stamps that a camera writes over its first pixels.

They begin in a corner, which one depending on how the image was flipped, and run along the row.
Light in an edge row is much like that in the rows next to it. These numbers are not.
"""

from typing import NamedTuple

import numpy as np

ROWS = 5
"""The rows that are looked at: the edge, and four that tell what it should read."""
LONGEST = 64
"""In pixels. PCO's time stamp takes 14, and all that a FLIR camera can embed takes 40."""
PCO_LIMITS = [(0, 99)] * 4 + [(19, 21), (0, 99), (1, 12), (1, 31), (0, 23), (0, 59), (0, 59)]
PCO_LIMITS += [(0, 99)] * 3
"""The range of each of those 14: the frame's number, the date, the time, and its microseconds."""
LEAST_WIDTH = 12
"""A narrower frame has too little of the row left for comparison."""
REACH = 3
"""The columns on either side over which the steps from row to row are averaged."""
LEAST_STEP = 0.02
"""The share of its level by which light may always step, as at the fringe of a shadow."""
USUAL = 3.0
"""In such steps: a pixel that is further off speaks for a counter, and a nearer one against."""
MOST_TELLING = 12.0
"""No pixel counts as further off than this, so that one hot pixel cannot carry a long run."""
ENOUGH = 7.0
"""The steps beyond the usual that a run must add up to. A lone pixel is then ten steps off."""


class Counters(NamedTuple):
    """The pixels of every stored frame that hold a camera's numbers."""

    row: int
    columns: range

    def __str__(self) -> str:
        first, last = self.columns[0], self.columns[-1]
        columns = f"columns {first} to {last}" if last > first else f"column {first}"
        return f"row {self.row}, {columns}"


def find_counters(sample: np.ndarray, height: int) -> list[Counters]:
    """Return the runs of pixels that hold counters, in frames of `height` rows.

    `sample` is raw `[plane, y, x]`. It begins with the frames' first rows and ends with their last.
    """
    width, found = sample.shape[2], []
    if height < 2 * ROWS or width < LEAST_WIDTH:
        return []
    first, last = (np.where(np.isinf(each), np.nan, each) for each in _edges(sample))
    for row, rows, opposite in ((0, first, last), (height - 1, last, first)):
        misses = _misses(rows, opposite)
        for way in (1, -1):
            values = rows[:, 0, ::way]
            if length := max(_run(misses[:, ::way], values), _pco_stamp(values)):
                columns = range(length) if way > 0 else range(width - length, width)
                found.append(Counters(row, columns))
    return found


def _edges(sample: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the first rows and the last, each counted from the edge inward."""
    return sample[:, :ROWS], sample[:, : -ROWS - 1 : -1]


def _misses(rows: np.ndarray, opposite: np.ndarray) -> np.ndarray:
    """Return how far the first of some rows `[plane, y, x]` is from the second, `[plane, x]`.

    The unit is the usual step between neighbours in the other rows, which holds both the noise and
    the light's own detail. The rows at the `opposite` edge count too, since a pattern that is
    stored about its corner goes on there.
    """
    across = np.nan_to_num(abs(np.diff(rows, axis=1)))
    along = np.nan_to_num(abs(np.diff(rows[:, 1:], axis=2, append=rows[:, 1:, -2:-1])))
    steps = np.concatenate([across[:, 1:], along], axis=1)
    if not steps.any():  # A drawing, or darkness. Only whole counts have a unit of their own.
        return across[:, 0] * ~(across[:, 0] % 1).any()
    squares = np.pad(np.mean(steps**2, axis=1), ((0, 0), (REACH, REACH)), "reflect")
    nearby = np.lib.stride_tricks.sliding_window_view(squares, 2 * REACH + 1, axis=1).mean(axis=2)
    # A few steps may be small by chance, and where photons are scarce they are all zero.
    least = np.maximum(np.median(nearby, axis=1, keepdims=True), steps[steps > 0].min() ** 2)
    # Light that rises steeply toward the edge has begun to do so a row before.
    slopes = np.fmax(across[:, 1], abs(opposite[:, 0] - opposite[:, 1]) / 2)
    detail = np.fmax(slopes, LEAST_STEP * abs(rows[:, 1]))
    # A whole edge row may be brighter or darker than the next, as a sensor's often is.
    step = np.nan_to_num(rows[:, 0] - rows[:, 1])
    miss = np.minimum(abs(step), abs(step - np.median(step, axis=1, keepdims=True)))
    return miss / np.maximum(np.sqrt(np.maximum(nearby, least)), detail)


def _run(misses: np.ndarray, values: np.ndarray) -> int:
    """Return how many of the first pixels of an edge row `[plane, x]` hold counters."""
    length = min(LONGEST, 2 * misses.shape[1] // 3)
    # The whole row may also be noisier than the others.
    of_the_rest = np.maximum(np.median(misses[:, length:], axis=1, keepdims=True), 1)
    evidence = np.minimum(misses[:, :length] / of_the_rest, MOST_TELLING) - USUAL
    # A counter's leading bytes are zero, as darkness may be, so that says little against it.
    evidence[(values[:, :length] == 0) & (evidence < 0)] /= 10
    totals = np.cumsum(evidence.mean(axis=0))
    return int(totals.argmax()) + 1 if totals.max() >= ENOUGH else 0


def _pco_stamp(values: np.ndarray) -> int:
    """Return the length of PCO's time stamp if an edge row `[plane, x]` begins with it, or 0.

    Each pixel holds two decimal digits in four bits each, moved up with the camera's own bits where
    those are aligned to the top. So the stamp is known even where it looks like the light about it.
    """
    stamp, (least, most) = values[:, : len(PCO_LIMITS)], np.transpose(PCO_LIMITS)
    if stamp.shape[1] < len(PCO_LIMITS):
        return 0
    for shift in (0, 2, 4):
        tens, units = np.divmod(stamp / 2**shift, 16)
        numbers = 10 * tens + units
        is_valid = (units <= 9) & (units % 1 == 0) & (least <= numbers) & (numbers <= most)
        # Faint light may hold such digits by chance, but it has no byte of zero beside a year.
        if is_valid.all() and not stamp[:, 0].any():
            return len(PCO_LIMITS)
    return 0
