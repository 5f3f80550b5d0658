"""Weighing the z step that a file states against the positions that its stage recorded."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from distpr.optics.units import format_length
from distpr.schema.header import Header

DEFAULT_STEP = 1e-6
"""In metres. Programs write this step where they know none."""
JITTER = 0.25
"""A fraction of the step. Positions that lie this near to even ones differ only by the stage's
reading."""
LEAST_TRAVEL = 0.1
"""A fraction of the stated depth. A drive that moved less stood still while another one scanned."""
WRONG_UNITS = (1e-3, 1e3, 1e6)
"""Positions are also stored in nanometres, millimetres or metres under the name of micrometres."""


def with_positions(header: Header, positions: Sequence[float]) -> Header:
    """Return the header with the step, or the uneven planes, that `positions` in metres give.

    A stated step stands if they agree with it, or say nothing.
    """
    z, moves = np.array(positions, float), np.diff(positions)
    if not np.isfinite(z).all() or not moves.any():
        return header
    stated, step = abs(header.z_step or 0), float(f"{moves.mean():.7g}")
    is_even = abs(z - z[0] - step * np.arange(len(z))).max() <= JITTER * abs(step)
    sizes = abs(step) * np.array([1, *WRONG_UNITS])
    if is_even and (abs(sizes - stated) * len(moves) <= JITTER * stated).any():
        return replace(header, z_step=math.copysign(stated, step))
    runs_one_way = moves.min() * moves.max() > 0
    is_doubtful = math.isclose(stated or DEFAULT_STEP, DEFAULT_STEP)
    has_travelled = np.ptp(z) > LEAST_TRAVEL * (stated or DEFAULT_STEP) * len(moves)
    note = (
        f"The stage's positions in {{}} are {format_length(abs(step), 4)} apart, against a stated "
        f"step of {format_length(stated, 4)}."
    )
    if not (has_travelled or (is_doubtful and runs_one_way)):
        drift = f"{note} The step was taken, as if that stage drifted while another one scanned."
        return header.noting(drift) if is_even else header
    if not is_even:
        return replace(header, z_step=None, z_positions=tuple(z.tolist()))
    header = replace(header, z_step=step)
    return header.noting(f"{note} The positions were taken.") if stated else header
