"""Parts of the data, of which each is a sound experiment on the whole pupil.

A donut's quadrant is all that is known of that quadrant of the pupil, and one side of the focus
alone is biased. So a part is every second plane, every second source, or fine interleaved blocks.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from distpr.detector.stamps import Stamp
from distpr.wavefront.geometry.framing import LEAST_FIELD, Framing

BLOCKS_ACROSS = 20
"""The blocks along a stamp. Each half then sees every zone of the pupil several times over, while
a fault of the model that is a few pixels wide falls into one block, and so into one half."""
LEAST_ALTERNATING = 8
"""The fewest planes of which every second one still lies twice on each side of the focus."""
LEAST_PIXEL_WISE = 3
"""The fewest planes that can test a pixel-wise phase: two to fix it, and one to be predicted."""

Part = Sequence[np.ndarray | bool]
"""For each stamp, which of its pixels belong."""


def only(stamps: Sequence[Stamp], part: Part, *, inside: bool = True) -> list[Stamp]:
    """Return the stamps with no weight outside a part, or else with none inside it."""
    pairs = zip(stamps, part, strict=True)
    return [replace(each, weights=each.weights * (mask == inside)) for each, mask in pairs]


def _block_numbers(stamp: Stamp, size: float) -> tuple[np.ndarray, np.ndarray]:
    """Return each pixel's row `[y, 1]` and column `[x]` among blocks of so many pixels."""
    y, x = ((np.arange(n) // max(2, round(size))) for n in stamp.intensity.shape)
    return y[:, None], x


def quadrants(stamps: Sequence[Stamp]) -> Part:
    """Return a quadrant of each stamp, which turns from plane to plane.

    A pixel-wise phase can copy any one image, and so guess a block from its neighbours. A whole
    quadrant it can predict only if the other planes have taught it the true pupil.
    """

    def quadrant(number: int, height: int, width: int) -> np.ndarray:
        is_low, is_right = np.arange(height)[:, None] >= height // 2, np.arange(width) >= width // 2
        return (np.where(is_right, 3 - is_low, 1 * is_low) + number) % 4 == 0

    return [quadrant(number, *each.intensity.shape) for number, each in enumerate(stamps)]


def held_back(stamps: Sequence[Stamp], numbers: Sequence[int], sampling: float) -> Part:
    """Return the quarter of the pixels of some stamps on which fits to the rest are scored.

    Where they are too few to stand in for each other's quadrants, it is made of blocks as wide as
    a fringe. `sampling` is in pixels per lambda / D.
    """
    if len(numbers) >= LEAST_PIXEL_WISE:
        own = dict(zip(numbers, quadrants([stamps[n] for n in numbers]), strict=True))
        return [own.get(number, False) for number in range(len(stamps))]
    blocks = (_block_numbers(each, 2 * sampling) for each in stamps)
    return [(2 * y + x + number) % 4 == 0 for number, (y, x) in enumerate(blocks)]


def halvings(stamps: Sequence[Stamp], framing: Framing) -> dict[str, Part]:
    """Return two ways to halve the data, each by its name and its first half."""

    def blocks(width: float) -> Part:
        sizes = (width * max(2, max(each.intensity.shape) / BLOCKS_ACROSS) for each in stamps)
        return [(y + x) % 2 == 0 for y, x in map(_block_numbers, stamps, sizes)]

    if framing.source_count >= LEAST_FIELD:
        other = {"sources": list(framing.sources % 2 == 0)}
    elif len(set(framing.planes)) >= LEAST_ALTERNATING:
        other = {"planes": list(np.unique(framing.planes, return_inverse=True)[1] % 2 == 0)}
    else:
        return {"blocks": blocks(1), "wide blocks": blocks(1.4)}
    return {"blocks": blocks(1)} | other
