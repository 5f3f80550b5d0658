"""One pass over the raw images, for what in them is not light: clipping, markers, a wrong mask."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from distpr.detector.clipping import Peak
from distpr.detector.dead_lines import LineCounts
from distpr.detector.detector import Detector
from distpr.detector.plateau import plateau_foot
from distpr.errors import InputError, count
from distpr.parallel.communicator import Communicator
from distpr.parallel.slabs import Slabs, pieces
from distpr.schema.images import ImageKeys

DOUBTFUL_SHARE = 0.5
"""Masks seldom reject a larger share of the pixels, so one that does may be inverted. Nor is a
larger share left out on a suspicion."""
HOPELESS_SHARE = 0.9
"""A solve cannot spare this share of the pixels, if they hold most of the light too."""
MOST_FLAGS = 256
"""The distinct values kept from each piece of a mask, which bounds the memory for a map of
weights."""
WINDOW = 128
"""The side of the square about the brightest pixel in which a plateau is sought, in pixels."""
WINDOW_PLANES = 8
"""The most planes of that square. Both bound the time."""


@dataclass(frozen=True)
class Screened:
    """What screening found: the level at which the light was clipped, if any, and notes."""

    saturation: float | None
    notes: list[str]


@dataclass
class _Tally:
    """Counts over one rank's share of the images.

    `masked` counts the pixels that the mask rejects, and `flags` holds its positive values. `light`
    is that of the pixels which the mask keeps, and of those which it rejects.
    """

    lines: LineCounts
    peak: Peak = field(default_factory=Peak)
    masked: int = 0
    light: list[float] = field(default_factory=lambda: [0.0, 0.0])
    flags: Counter[float] = field(default_factory=Counter)


def screen(keys: ImageKeys, comm: Communicator, *, trust_full_scale: bool) -> Screened:
    """Look through the raw images for clipping, marks, gaps and a doubtful mask. Collective.

    `trust_full_scale` takes three pixels at the end of a converter's range for clipped.
    """
    detector = Detector(keys, keys.images.frame)
    seeks_clipping = keys.saturation is None or "saturation" in keys.from_header
    with comm.together():
        markers, counters = detector.markers, detector.counters
        tally = _tally(detector, comm, seeks_clipping=seeks_clipping)
    tallies, peak, lines = comm.gather_all(tally), Peak(), LineCounts(detector.shape)
    for each in tallies:
        peak.merge(each.peak)
        lines.merge(each.lines)
    notes = _mask_notes(keys, tallies) + lines.notes()
    if markers and keys.markers is None:
        notes.append(
            f"Pixels that read {' or '.join(f'{each:.10g}' for each in markers)} were taken for "
            "a detector's gaps or bad pixels, and left out as if in images.mask. If they are "
            "light, set images.markers = []."
        )
    if counters:
        notes.append(
            f"The pixels in {' and '.join(map(str, counters))} are unlike their neighbours, as a "
            "camera's frame counter or time stamp is, and were left out. If they are light, set "
            "images.markers = []."
        )
    level = peak.clipped_at(len(detector), trust_full_scale=trust_full_scale)
    if level is not None:
        notes.append(
            f"The brightest pixels pile up at {level:.6g}, so they were taken to be saturated. "
            "images.saturation sets another level."
        )
    elif peak.places:
        plateau = comm.on_root(lambda: _screen_for_plateau(_about(peak, detector)))
        return Screened(plateau.saturation, notes + plateau.notes)
    return Screened(level, notes)


def _screen_for_plateau(images: np.ndarray) -> Screened:
    """Look for clipping that a flat field has blurred, in `[plane, y, x]` about the peak."""
    if (level := plateau_foot(images)) is None:
        return Screened(None, [])
    note = "The brightest pixels form a plateau, as if clipped and then divided by a flat field. "
    if np.mean(images >= level) > DOUBTFUL_SHARE:
        note += (
            f"It reaches down to {level:.6g}, among most of the light, so it was fitted as it is. "
            "Give the raw images with images.flat, or set images.saturation."
        )
        return Screened(None, [note])
    note += f"From {level:.6g} up they were left out. images.saturation sets another level."
    return Screened(level, [note])


def _about(peak: Peak, detector: Detector) -> np.ndarray:
    """Return the raw values `[plane, y, x]` about the brightest pixel, with NaN for bad ones.

    They wrap around the frame's edges, as a pattern does that is stored about its corner.
    """
    sizes, lengths = (WINDOW_PLANES, WINDOW, WINDOW), (len(detector), *detector.shape)
    planes, y, x = (
        (at + np.arange(min(size, length)) - min(size, length) // 2) % length
        for at, size, length in zip((peak.plane, *min(peak.places)), sizes, lengths, strict=True)
    )
    runs = [range(run[0], run[-1] + 1) for run in np.split(y, np.flatnonzero(y == 0)) if run.size]
    parts = (detector.counts(z, rows, fresh=False) for z in planes.tolist() for rows in runs)
    window = np.concatenate([np.where(good[:, x], values[:, x], np.nan) for values, good in parts])
    return np.where(np.isfinite(window), window, np.nan).reshape(-1, y.size, x.size)


def _tally(detector: Detector, comm: Communicator, *, seeks_clipping: bool) -> _Tally:
    """Count what the keys leave open, over this rank's share of the rows of all planes."""
    keys, tally, (height, width) = detector.keys, _Tally(LineCounts(detector.shape)), detector.shape
    seeks_gaps = keys.markers is None
    if not (seeks_clipping or seeks_gaps or keys.mask is not None):
        return tally
    lines = Slabs(comm, len(detector) * height).mine
    for plane in range(lines.start // height, -(-lines.stop // height)):
        mine = range(max(0, lines.start - plane * height), min(height, lines.stop - plane * height))
        for rows in pieces(mine, width):
            values, good = detector.counts(plane, rows, fresh=False)
            good &= np.isfinite(values)
            if seeks_clipping:
                tally.peak.add(values, good, plane, rows)
            if seeks_gaps:
                tally.lines.add(values, good, rows)
            if keys.mask is None:
                continue
            masked, flags = detector.masked(plane, rows), detector.read(keys.mask, plane, rows)
            light = np.where(np.isfinite(values) & ~detector.marked(values), abs(values), 0)
            tally.masked += int(masked.sum())
            tally.light[0] += light[~masked].sum()
            tally.light[1] += light[masked].sum()
            tally.flags.update(np.unique(flags[flags > 0])[:MOST_FLAGS].tolist())
    return tally


def _mask_notes(keys: ImageKeys, tallies: list[_Tally]) -> list[str]:
    """Return notes on a mask that may be inverted or holds flags. Refuse one that is hopeless."""
    if keys.mask is None:
        return []
    notes, flags = [], {flag for each in tallies for flag in each.flags}
    share = sum(each.masked for each in tallies) / len(keys.used_planes) / np.prod(keys.mask.frame)
    if keys.mask_marks is None and DOUBTFUL_SHARE < share < 1:
        text = (
            f"The mask {keys.mask.name} rejects {share:.0%} of the pixels, and may be inverted. "
            'If nonzero marks a good pixel in it, set images.mask_marks = "good"; if not, "bad".'
        )
        kept, rejected = np.sum([each.light for each in tallies], axis=0)
        if share > HOPELESS_SHARE and kept < rejected:
            raise InputError(text)
        notes.append(text)
    are_bits = len(flags) > 1 and all(flag.is_integer() for flag in flags)
    if are_bits and keys.mask_bits is None and keys.mask_marks != "good":
        bits = int(np.bitwise_or.reduce(np.array(list(flags), np.uint64)))
        notes.append(
            f"The mask holds flags ({count(bits.bit_count(), 'bit')}: {bits:#x}), and each was "
            f"taken to reject its pixel, {share:.1%} in all. images.mask_bits chooses among them."
        )
    return notes
