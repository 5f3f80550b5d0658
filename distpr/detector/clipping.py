"""Finding the level at which a detector clipped the light, whatever that level is.

Unclipped light has ever fewer pixels toward its peak. Clipping piles them up there: on one value,
or within a narrow band where a dark frame was subtracted afterward.
"""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

NEIGHBOURS = 8
"""The pixels at the highest value are compared with those at each of so many next values."""
SAME_VALUE = 1e-6
"""Values within this relative distance count as one. The symmetric pixels of a simulated image
differ by their rounding alone."""
BINS_PER_FOLD = 1000
"""The histogram's bins for each factor of e, so that a bin is 0.1% wide."""
BAND_BINS = 10
"""The highest bins, where clipped pixels lie. A dark frame's spread is under 1% of the range."""
BELOW_BINS = 40
"""The bins of the next 4%, which serve for comparison."""
LEAST_IN_BAND = 12
"""With fewer pixels, a band could be that full by chance."""
KEPT_VALUES = 64
"""The highest values that are counted: ample for `NEIGHBOURS`, though several may count as one."""
CONVERTER_BITS = (8, 10, 12, 14, 16)
"""The usual depths of a camera's converter."""
NEAR_FULL_SCALE = 0.995
"""Some cameras clip a few counts short of their range, such as at 65,520 for 12 bits stored in
16."""
THINNING = 61
"""One value in so many is looked at first. It is a prime, so as to fall on all columns."""


def highest_levels(values: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the `most` highest distinct values of a flat array, ascending, and their counts."""
    some = np.unique(values[::THINNING])
    if len(some) >= most:  # Then nothing below these can be among them, or needs sorting.
        values = values[values >= some[-most]]
    levels, counts = np.unique(values, return_counts=True)
    return levels[-most:], counts[-most:]


@dataclass
class Peak:
    """How many pixels have each of the highest values, and each of the highest bins of values.

    `places` are up to two of the `(y, x)` that have the highest, and `plane` is the first plane
    with it. The sum over pieces is the same however the images were cut.
    """

    values: Counter[float] = field(default_factory=Counter)
    bins: Counter[int] = field(default_factory=Counter)
    places: set[tuple[int, int]] = field(default_factory=set)
    plane: int = 0

    @property
    def top(self) -> float:
        """The highest value so far."""
        return max(self.values, default=-np.inf)

    def add(self, image: np.ndarray, good: np.ndarray, plane: int, rows: range) -> None:
        """Count the good pixels of some rows of an image."""
        floor = min(self.values) if len(self.values) >= KEPT_VALUES else -np.inf
        reach = np.exp(-(BAND_BINS + BELOW_BINS + 2) / BINS_PER_FOLD)
        pixels = image[good & (image >= min(floor, reach * self.top))]
        if not pixels.size:
            return
        levels, counts = highest_levels(pixels[pixels >= floor], KEPT_VALUES)
        piece = Peak(Counter(dict(zip(levels.tolist(), counts.tolist(), strict=True))), plane=plane)
        if piece.values and piece.top >= self.top:
            places = np.flatnonzero(good & (image == piece.top))[:2].tolist()
            piece.places = {(rows[at // image.shape[1]], at % image.shape[1]) for at in places}
        self.merge(piece)
        if (top := self.top) > 0:
            near = pixels[pixels > reach * top]
            bins, counts = np.unique(np.floor(BINS_PER_FOLD * np.log(near)), return_counts=True)
            self.bins.update(dict(zip(bins.astype(int).tolist(), counts.tolist(), strict=True)))

    def merge(self, other: "Peak") -> None:
        """Add the counts from another piece of the images."""
        top = max(self.top, other.top)
        places = [place for each in (self, other) if each.top == top for place in each.places]
        self.plane = min(each.plane for each in (self, other) if each.top == top)
        self.places = set(sorted(set(places))[:2])
        self.values = Counter(dict(sorted((self.values + other.values).items())[-KEPT_VALUES:]))
        self.bins.update(other.bins)

    def clipped_at(self, planes: int, *, trust_full_scale: bool) -> float | None:
        """Return the least value of the clipped pixels, or None if there are none.

        With `trust_full_scale`, three pixels at the end of a converter's range are enough.
        """
        if not self.values:
            return None
        top = self.top
        is_full = top.is_integer() and any(
            NEAR_FULL_SCALE <= top / 2**n < 1 for n in CONVERTER_BITS
        )
        if trust_full_scale and is_full and self.values[top] >= 3:
            return top
        is_stuck = len(self.places) == 1 and self.values[top] == planes > 2
        if is_stuck:  # A hot pixel, the same in every plane. There may be clipping beneath it.
            rest = Peak(self.values - Counter({top: planes}))
            return rest.clipped_at(planes, trust_full_scale=trust_full_scale)
        counts = self._counts_of_distinct_values()
        if top <= 0 or len(counts) <= NEIGHBOURS:
            return None
        # Twice, since symmetry may give a peak twice the pixels of the ring next to it.
        if counts[0] > 2 * max(counts[1 : 1 + NEIGHBOURS]):
            return min(value for value in self.values if value >= top * (1 - SAME_VALUE))
        return self._foot_of_band()

    def _counts_of_distinct_values(self) -> list[int]:
        """Return the pixels at each value from the highest down, joining values within rounding."""
        counts, last = [], np.inf
        for value, pixels in sorted(self.values.items(), reverse=True):
            if last - value > SAME_VALUE * abs(value):
                counts.append(0)
                last = value
            counts[-1] += pixels
        return counts

    def _foot_of_band(self) -> float | None:
        """Return the lower edge of the highest band of values if pixels pile up in it, or None."""
        if not self.bins:
            return None
        foot = max(self.bins) - BAND_BINS + 1
        inside = sum(pixels for at, pixels in self.bins.items() if at >= foot)
        below = sum(pixels for at, pixels in self.bins.items() if foot - BELOW_BINS <= at < foot)
        level = float(np.exp(foot / BINS_PER_FOLD))
        is_spread = sum(self._counts_of_distinct_values()[:4]) < inside
        is_piled_up = inside >= LEAST_IN_BAND and inside > 2 * below
        return level if is_piled_up and is_spread else None
