"""Finding rows and columns that read zero in the midst of light, as an unmasked gap does."""

from itertools import pairwise

import numpy as np

from distpr.parallel.slabs import as_slice

LEAST_LIT = 20
"""The lit pixels that the lines on both sides of a dark band must have. Photons that lit so many
there would miss a whole line by a chance of `exp(-20)`."""
MOST_NAMED = 4
"""The bands that a note lists along each axis."""


class LineCounts:
    """How many pixels of each row and column are in use, and how many of those are not zero.

    `rows` is `[2, y]` and `columns` is `[2, x]`, summed over the planes.
    """

    def __init__(self, frame: tuple[int, int]) -> None:
        self.rows, self.columns = (np.zeros((2, length), int) for length in frame)

    def add(self, image: np.ndarray, good: np.ndarray, rows: range) -> None:
        """Count the good pixels of some rows of an image."""
        for kind, pixels in enumerate((good, good & (image != 0))):
            if pixels.all():  # The usual case, and much quicker than a sum.
                in_rows, in_columns = pixels.shape[::-1]
            else:
                in_rows, in_columns = (pixels.sum(axis, np.int32) for axis in (1, 0))
            self.rows[kind, as_slice(rows)] += in_rows
            self.columns[kind] += in_columns

    def merge(self, other: "LineCounts") -> None:
        """Add the counts from another piece of the images."""
        self.rows += other.rows
        self.columns += other.columns

    def notes(self) -> list[str]:
        """Return a note that names the dead lines, if there are any."""
        found = [
            f"{name} {_listed(bands)}"
            for name, counts in (("row", self.rows), ("column", self.columns))
            if (bands := _dead_bands(*counts))
        ]
        if not found:
            return []
        return [
            f"The images read 0 all along {' and '.join(found)}, with light on both sides. That "
            "was fitted as darkness. If it is a detector's gap, mark it in images.mask, or set "
            "images.markers = [0]."
        ]


def _dead_bands(used: np.ndarray, lit: np.ndarray) -> list[np.ndarray]:
    """Return the indices of each band of dark lines that lies between two well lit ones."""
    (bright,) = np.nonzero(lit)
    bands = []
    for before, after in pairwise(bright):
        if after > before + 1 and min(lit[before], lit[after]) >= LEAST_LIT:
            between = np.arange(before + 1, after)
            # A line that is mostly masked may be dark in the little that is left of it.
            bands.append(between[used[between] >= min(used[before], used[after]) / 2])
    return [band for band in bands if band.size]


def _listed(bands: list[np.ndarray]) -> str:
    """Return the bands in words, such as "7, 30 to 32"."""
    words = [f"{band[0]} to {band[-1]}" if band.size > 1 else f"{band[0]}" for band in bands]
    return ", ".join(words[:MOST_NAMED] + ["..."] * (len(words) > MOST_NAMED))
