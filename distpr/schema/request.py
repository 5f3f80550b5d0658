"""What a rank was asked to do, in so few bytes that the ranks can compare it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from distpr.parallel.agreement import require_same_request
from distpr.parallel.communicator import Communicator
from distpr.schema.keys import Keys
from distpr.schema.stacks import Stack

SAMPLED_PLANES = 3
SAMPLED_ROWS = 16
"""Of each array, every rank reads so many rows, in the middle of so many planes. Two recordings
differ in any one row, by their noise."""
MAY_DIFFER = ("threads", "walltime", "checkpoint_every")
"""What follows a rank's own host and clock."""


def require_one_job(comm: Communicator, *keys: Keys, **arguments: Any) -> None:
    """Refuse keys or further arguments that are not the same on all ranks. Collective."""
    if comm.size == 1:
        return
    named = {
        ".".join(place): getattr(each, name)
        for each in keys
        for name, place in each.places().items()
        if name not in MAY_DIFFER
    }
    with comm.together():
        request = {name: _in_brief(value) for name, value in (named | arguments).items()}
    require_same_request(comm, request)


def _in_brief(value: Any) -> Any:
    """Return what stands for a value when the ranks compare it."""
    if isinstance(value, Stack):
        return value.shape if value.remote else _sample(value)
    if isinstance(value, Mapping):
        return sorted((str(name), _in_brief(each)) for name, each in value.items())
    return getattr(value, "__qualname__", type(value).__name__) if callable(value) else value


def _sample(stack: Stack) -> np.ndarray:
    """Return sums along the rows and the columns of a band through the middle of a few planes."""
    planes, height, _ = stack.shape
    recorded = [plane for plane in range(planes) if plane not in stack.missing]
    chosen = recorded[:: -(-len(recorded) // SAMPLED_PLANES) or 1]
    rows = range(height)[max(0, (height - SAMPLED_ROWS) // 2) :][:SAMPLED_ROWS]
    bands = [np.nan_to_num(stack.read(plane, rows), posinf=0, neginf=0) for plane in chosen]
    sums = np.concatenate([[], *(band.sum(axis) for band in bands for axis in (0, 1))])
    return np.append(sums / (abs(sums).max(initial=0) or 1), [np.log1p(abs(sums).sum()), planes])
