"""Carrying a field from a pupil's grid that aliased to the wider one that has replaced it."""

import numpy as np

from distpr.schema.stacks import Stack
from distpr.wavefront.chain.loading import result_grid
from distpr.wavefront.geometry.pupil import Pupil
from distpr.wavefront.migrations.version_1 import framed


def on_frame_of(pupil: Pupil, stack: Stack) -> Stack:
    """Return a field on the pupil's frame, resampled if it lies on the narrower one."""
    if (narrower := pupil.narrower) is None or stack.frame != narrower.frame or len(stack) != 1:
        return stack
    values = np.nan_to_num(narrower.read(stack, 0, range(len(narrower.rows))), posinf=0, neginf=0)
    return framed(result_grid(narrower).carry(values, result_grid(pupil)), pupil)
