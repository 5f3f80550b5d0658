"""Counting the vortices of an object's phase, which a trapped start leaves behind."""

import numpy as np

from distpr.parallel.slabs import Slabs, take_rows

WINDOW = 6
"""A vortex is counted in the middle of a square of so many pixels."""
BRIGHT = 0.4
"""A share of the bulk's modulus. A vortex is dark itself, but counts only if the sides of its
window are brighter than this."""


def count_vortices(values: np.ndarray, rows: Slabs, height: int) -> int:
    """Return the number of phase vortices within the object's bulk. Collective.

    `values` holds this rank's rows of the object, whose planes have `height` rows each.
    """
    sums = np.zeros((2, len(values)))
    for _, place in rows.pieces(values.shape[1]):
        power = abs(values[place]).astype(float) ** 2
        sums[:, place] = power.sum(axis=1), (power**2).sum(axis=1)
    energy, fourth = rows.total(sums)
    level = np.sqrt(fourth / energy) if energy > 0 else 0.0
    beyond = take_rows(values, rows, [range(s.stop, s.stop + WINDOW - 1) for s in rows.spans])
    found = 0
    for piece, place in rows.pieces(values.shape[1]):
        block = np.vstack([values[place.start : place.stop + WINDOW - 1], beyond])
        y, _ = _windings(block[: len(piece) + WINDOW - 1], BRIGHT * level)
        found += int(np.sum((piece.start + y) % height <= height - WINDOW))
    return sum(rows.comm.gather_all(found))


def _windings(block: np.ndarray, bright: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the corners `y, x` of the bright windows about whose middle the phase winds."""
    middle = WINDOW // 2 - 1
    ends = [max(0, n - WINDOW + 1) for n in block.shape]
    y, x = np.nonzero(block[middle : middle + ends[0], middle : middle + ends[1]])
    loop = [block[y + middle + a, x + middle + b] for a, b in ((0, 0), (0, 1), (1, 1), (1, 0))]
    turn = sum(np.angle(b * a.conj()) for a, b in zip(loop, [*loop[1:], loop[0]], strict=True))
    winds = (abs(turn) > np.pi) & np.all(loop, axis=0)
    y, x, span = y[winds], x[winds], np.arange(WINDOW)
    windows = abs(block[y[:, None, None] + span[:, None], x[:, None, None] + span])
    sides = windows[:, 0], windows[:, -1], windows[:, :, 0], windows[:, :, -1]
    is_inside = np.all([side.mean(axis=1) > bright for side in sides], axis=0)
    return y[is_inside], x[is_inside]
