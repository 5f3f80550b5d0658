"""How far the slow changes of a wave's phase may be off, and so how wide a feature can be."""

from typing import NamedTuple

import numpy as np

from distpr.holography.evened import coupling, refit_evenly
from distpr.holography.planes import Planes

TRUSTED = 0.1
"""Features are trusted while the error in them and in all narrower ones is under this share of the
wave's variation."""
BANDS = 64
"""The number of bands between the grid's lowest frequency and that of the first Fresnel zone."""


class SlowChanges(NamedTuple):
    """The errors of the phase's slow changes, as shares of the wave's variation.

    Attributes:
        undetermined: what the residual would make of them, were it white noise.
        unsettled: by how much a refit has moved them. Zero if there was none.
        widest: the widest feature that can be trusted, in metres. It is half a period.
    """

    undetermined: float
    unsettled: float
    widest: float


def slow_changes(
    planes: Planes, x: np.ndarray, error: float, spread: float, free: str, *, refits: bool
) -> SlowChanges:
    """Judge the spectrum `x`, whose fit leaves this `error`. Collective.

    Args:
        spread: the standard deviation of the wave's logarithm, in radians.
        free: what a prior leaves to the data: the "wave", its "phase" or its "amplitude".
        refits: whether to see how far a further descent moves the wave.
    """
    space, medium, distances = planes.space, planes.spectrum.medium, planes.places[:, 0]
    span = np.ptp(distances) if free == "wave" else abs(distances).max()
    if span == 0 and free != "amplitude":
        return SlowChanges(np.inf, 0.0, 0.0)
    periods = [axis.period for axis in planes.spectrum.axes]
    lowest = 1 / max(periods)
    zone = medium.sample * np.sqrt(medium.index / (2 * medium.wavelength * max(span, 1e-30)))
    edges = np.geomspace(0.99 * lowest, np.clip(zone, lowest, 0.5), BANDS + 1)
    moved = refit_evenly(planes, x) if refits else space.combine(space.new())
    sums = np.zeros((2, BANDS, len(space.rows.mine)))
    for rows, place in space.rows.pieces(space.width):
        y, z = planes.spectrum.frequencies(rows)
        bands = np.searchsorted(edges, np.hypot(y, z)) - 1
        row, column = np.nonzero((bands >= 0) & (bands < BANDS))
        c = coupling(planes, y[row, 0], z[column])
        firmness = 1 + {"wave": -abs(c), "phase": -c.real, "amplitude": abs(c)}[free]
        noise = 2 * error**2 / (len(distances) * np.maximum(firmness, 1e-15))
        for out, power in zip(sums, (noise, abs(moved[place][row, column]) ** 2), strict=True):
            np.add.at(out[:, place], (bands[row, column], row), power)
    space.release(moved)
    shares = space.rows.total(sums) / np.prod(periods) / max(spread, 1e-15) ** 2
    is_off = np.cumsum(shares.sum(axis=0)[::-1])[::-1] > TRUSTED**2
    widest = min(0.5 / edges[is_off.sum()], *planes.spectrum.shape) * medium.sample
    undetermined, unsettled = np.sqrt(shares.sum(axis=1))
    return SlowChanges(float(undetermined), float(unsettled), float(widest))
