"""Weighing the z step that a file states against the positions that its stage recorded."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from distpr.optics.units import format_length
from distpr.readers.formats import Stored

DEFAULT_STEP = 1e-6
"""In metres. Programs write this step where they know none."""
JITTER = 0.25
"""A fraction of the step. Positions that lie this near to even ones differ only by the stage's
reading."""
LEAST_TRAVEL = 0.1
"""A fraction of the stated depth. A drive that moved less stood still while another one scanned."""


def with_positions(stored: Stored, positions: Sequence[float]) -> Stored:
    """Return the array with the step, or the uneven planes, that `positions` in metres give."""
    z, header = np.array(positions, float), stored.header
    if len(z) < 2 or not np.isfinite(z).all():
        return stored
    stated, intervals = abs(header.z_step or 0), len(z) - 1
    runs_one_way = (np.diff(z) > 0).all() or (np.diff(z) < 0).all()
    is_doubtful = not stated or math.isclose(stated, DEFAULT_STEP)
    has_travelled = stated and np.ptp(z) > LEAST_TRAVEL * stated * intervals
    if not (has_travelled or (is_doubtful and runs_one_way)):
        return stored
    step = float(f"{(z[-1] - z[0]) / intervals:.7g}")
    if abs(z - z[0] - step * np.arange(len(z))).max() > JITTER * abs(step):
        return replace(stored, header=replace(header, z_step=None, z_positions=tuple(z.tolist())))
    if abs(abs(step) - stated) * intervals <= JITTER * abs(step):
        return replace(stored, header=replace(header, z_step=math.copysign(stated, step)))
    note = (
        f"The stage's positions in {{}} are {format_length(abs(step), 4)} apart, against its "
        f"stated step of {format_length(stated, 4)}. The positions count."
    )
    notes = (*stored.notes, note) if stated else stored.notes
    return replace(stored, header=replace(header, z_step=step), notes=notes)
