"""Unwrapping a phase that is split over the ranks.

The rows are cut into strips of a fixed height, so the answer does not depend on the ranks. Within
a strip each connected island is unwrapped alone. Pixels that face each other across a gap or a
strip's edge then vote on the whole waves between their islands, and the surest links win.
"""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from distpr.errors import count
from distpr.parallel.compiled import kernel
from distpr.parallel.slabs import PIECE_ELEMENTS, Slabs, as_slice, cut, redistribute
from distpr.precision import DOUBLE

TURN = 2 * np.pi
SLOPE_REACH = 4
"""The most pixels over which the slope at an island's edge is taken. More would even out the noise,
but follow a curved phase less well."""
DOUBTFUL_JUMP = 0.35
"""A jump that is further from a whole number of turns votes for the next nearest number too."""
RUNNER_UP_WEIGHT = 0.9
"""The weight of that second vote: nearly as much, so that the link shows as doubtful."""
CLEAR_MAJORITY = 0.7
"""A link between two islands is doubtful if it wins a smaller share of the votes."""
LEAST_BORDER = 6
"""An island with fewer edge pixels is a speck, whose doubtful links are not reported."""

Votes = dict[tuple[int, int, int], float]
"""The weight for `(a, b, k)`: island `b` needs `k` more turns than island `a`."""


class Pixels(NamedTuple):
    """Pixels of the aperture: the line that each lies on, and where along it."""

    line: np.ndarray
    position: np.ndarray
    island: np.ndarray
    phase: np.ndarray
    slope: np.ndarray
    """Along the line, within the island; NaN where that is one pixel thick."""

    def take(self, index: np.ndarray) -> "Pixels":
        return Pixels(*(each[index] for each in self))


def unwrap(
    wrapped: np.ndarray, inside: np.ndarray, rows: Slabs, warnings: list[str] | None = None
) -> np.ndarray:
    """Return this rank's rows of the unwrapped phase, which is zero outside the aperture.

    Collective. `wrapped`, in radians, and the aperture's mask `inside` are this rank's rows `[y,
    x]`. A note is added to `warnings` if a segment's piston is in doubt.
    """
    width = wrapped.shape[1]
    strips = Slabs(rows.comm, rows.length, unit=max(2, 4 * PIECE_ELEMENTS // width))
    phase, inside = redistribute(wrapped, rows, strips), redistribute(inside, rows, strips)
    islands = np.zeros(phase.shape, np.int64)
    votes, ends, fill = [], [], flood.load(rows.comm, DOUBLE)
    for strip in cut(strips.mine, strips.unit):
        place = as_slice(strip, strips.mine.start)
        phase[place], labels = _unwrap_islands(phase[place], inside[place], fill)
        islands[place] = np.where(labels > 0, np.int64(labels) + strip.start * width, 0)
        along_rows = _edge_pixels(islands[place], phase[place], 0)
        along_columns = _edge_pixels(islands[place].T, phase[place].T, strip.start)
        votes.append(_vote(along_rows))
        ends.append(along_columns)
    turns, doubtful = _join_islands(rows.comm.gather_all((votes, ends)))
    if doubtful and warnings is not None:
        warnings.append(
            f"Across {count(doubtful, 'gap')} the phase jumps by about half a wave, so the piston "
            "of the segment beyond is uncertain by a whole wave. Check it at another wavelength."
        )
    names = np.array([0, *sorted(turns)])
    shifts = TURN * np.array([0, *(turns[name] for name in names[1:])], phase.dtype)
    for _, place in strips.pieces(width):
        phase[place] += shifts[np.searchsorted(names, islands[place])]
    return redistribute(phase, strips, rows)


def _unwrap_islands(
    wrapped: np.ndarray, inside: np.ndarray, fill: Callable[..., None]
) -> tuple[np.ndarray, np.ndarray]:
    """Return a strip's phase with each island unwrapped alone, and the islands' labels.

    Without a vortex every path gives the same phase. With one, the surest paths come first.
    """
    phase, labels = np.pad(wrapped.astype(float), 1), np.pad(-inside.astype(np.int32), 1)
    conflicts = np.zeros(1, np.int64)
    fill(phase.ravel(), labels.ravel(), phase.shape[1], np.empty(phase.size, np.int64), conflicts)
    if conflicts[0]:
        from skimage.restoration import unwrap_phase

        # The border keeps scikit-image from ranking edge pixels at random, and takes thin strips.
        phase = unwrap_phase(np.ma.array(np.pad(wrapped, 1), mask=labels == 0), rng=0).data
    return np.where(inside, phase[1:-1, 1:-1], 0), labels[1:-1, 1:-1]


@kernel("float64[::1], int32[::1], int64, int64[::1], int64[::1]")
def flood(
    phase: np.ndarray, labels: np.ndarray, width: int, stack: np.ndarray, conflicts: np.ndarray
) -> None:
    """Number the islands, whose pixels come labelled -1, and unwrap each outward from its first.

    The arrays are flat, with rows of `width` and a border labelled 0. `conflicts[0]` counts the
    neighbours that still differ by over half a turn, which shows a vortex.
    """
    islands = 0
    for first in range(labels.size):
        if labels[first] >= 0:
            continue
        islands += 1
        labels[first], stack[0], waiting = islands, first, 1
        while waiting:
            waiting -= 1
            here = stack[waiting]
            for there in (here - width, here + width, here - 1, here + 1):
                turns = np.rint((phase[here] - phase[there]) * (1 / TURN))
                if labels[there] < 0:
                    phase[there] += TURN * turns
                    labels[there], stack[waiting] = islands, there
                    waiting += 1
                elif labels[there] and turns:
                    conflicts[0] += 1


def _edge_pixels(islands: np.ndarray, phase: np.ndarray, origin: int) -> Pixels:
    """Return the first and last pixel of every run of an island along each row."""
    edge, differs = islands > 0, islands[:, 1:] != islands[:, :-1]
    edge[:, 1:-1] &= differs[:, 1:] | differs[:, :-1]
    line, position = np.nonzero(edge)
    own_island, own_phase = islands[line, position], phase[line, position]
    slope = np.full(line.size, np.nan)
    for reach in range(1, SLOPE_REACH + 1):
        for step in (reach, -reach):
            other = np.clip(position + step, 0, islands.shape[1] - 1)
            usable = (islands[line, other] == own_island) & (other == position + step)
            slope[usable] = ((phase[line, other] - own_phase) / step)[usable]
    return Pixels(line, position + origin, own_island, own_phase, slope)


def _vote(pixels: Pixels) -> Votes:
    """Return the votes of pixels that face each other, on the turns between their islands.

    Neighbours vote for the smallest jump beyond their slope; the nearer, the more strongly.
    """
    pixels = pixels.take(np.lexsort((pixels.position, pixels.line)))
    (facing,) = np.nonzero((np.diff(pixels.line) == 0) & (np.diff(pixels.island) != 0))
    near, far = pixels.take(facing), pixels.take(facing + 1)
    slopes, gaps = np.array([near.slope, far.slope]), far.position - near.position
    rise = gaps * np.nansum(slopes, axis=0) / np.maximum(1, np.isfinite(slopes).sum(axis=0))
    turns = (near.phase + rise - far.phase) / TURN
    votes: Votes = {}
    for a, b, jump, gap in zip(
        near.island.tolist(), far.island.tolist(), turns.tolist(), gaps.tolist(), strict=True
    ):
        nearest = round(jump)
        other = nearest + (1 if jump > nearest else -1)
        other_share = RUNNER_UP_WEIGHT if abs(jump - nearest) > DOUBTFUL_JUMP else 0.0
        for k, share in ((nearest, 1.0), (other, other_share)):
            key = (a, b, k) if a < b else (b, a, -k)
            votes[key] = votes.get(key, 0) + share / gap**2
    return votes


def _join_islands(reports: list[tuple[list[Votes], list[Pixels]]]) -> tuple[dict[int, int], int]:
    """Return the turns to add to each island, and how many of the links are doubtful.

    The links form a maximum spanning tree of the votes. `reports` holds, from each rank, its
    strips' votes along the rows and their edge pixels along the columns.
    """
    ends = [strip for _, strips in reports for strip in strips]
    columns = Pixels(*(np.concatenate(each) for each in zip(*ends, strict=True)))
    tally: Counter[tuple[int, int, int]] = Counter()
    for votes in [*(each for strips, _ in reports for each in strips), _vote(columns)]:
        tally.update(votes)

    turns = dict.fromkeys(np.unique(columns.island).tolist(), 0)
    groups = {island: [island] for island in turns}
    edges, doubtful = Counter(columns.island.tolist()), 0
    for (a, b, k), weight in tally.most_common():
        if groups[a] is groups[b]:
            continue
        rivals = tally[a, b, k - 1] + tally[a, b, k + 1]
        is_large = min(edges[a], edges[b]) >= LEAST_BORDER
        doubtful += is_large and weight < CLEAR_MAJORITY * (weight + rivals)
        if len(groups[a]) < len(groups[b]):
            a, b, k = b, a, -k
        shift, moved = turns[a] + k - turns[b], groups[b]
        groups[a].extend(moved)
        for island in moved:
            turns[island] += shift
            groups[island] = groups[a]
    return turns, doubtful
