"""Shapes of pupils, on coordinates that are 1 at the rim."""

import numpy as np


def annulus(y: np.ndarray, x: np.ndarray, obscuration: float = 0.0) -> np.ndarray:
    """Return a mask of the unit disc, less a central disc whose radius is `obscuration`."""
    rho = np.hypot(y, x)
    return (rho <= 1) & (rho >= obscuration)


def hexagon_centres(rings: int) -> np.ndarray:
    """Return the centres `[cell, (y, x)]` of a honeycomb of unit pitch, from the middle outward."""
    steps = range(-rings, rings + 1)
    cells = [(q, r) for q in steps for r in steps if abs(q + r) <= rings]
    cells.sort(key=lambda cell: max(abs(cell[0]), abs(cell[1]), abs(sum(cell))))
    return np.array([(r + q / 2, q * np.sqrt(3) / 2) for q, r in cells])


def honeycomb_pitch(rings: int) -> float:
    """Return the pitch at which the outermost corners of the honeycomb touch the rim."""
    return float(1 / np.hypot(rings + 0.5, 0.5 / np.sqrt(3)))


def hexagonal_segments(y: np.ndarray, x: np.ndarray, rings: int, gap: float) -> np.ndarray:
    """Return labels of a honeycomb's segments: 1 for the middle one, 0 outside and in the gaps.

    `gap` is the width between two segments, in units of the pupil's radius.
    """
    pitch = honeycomb_pitch(rings)
    labels = np.zeros(np.broadcast_shapes(y.shape, x.shape), int)
    for label, (centre_y, centre_x) in enumerate(hexagon_centres(rings) * pitch, start=1):
        dy, dx = abs(y - centre_y), abs(x - centre_x)
        labels[np.maximum(dy, dy / 2 + dx * np.sqrt(3) / 2) <= (pitch - gap) / 2] = label
    return labels
