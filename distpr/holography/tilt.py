"""Whether the beam is tilted against the stage, for a start that already has that tilt.

A descent from a level wave must wind the tilt in, a turn of phase at a time, and that is slow.
"""

from functools import partial

import numpy as np

from distpr.contest.dealing import side_by_side
from distpr.contest.record import Tried
from distpr.holography.geometry import Setup
from distpr.holography.registration import APPROACH, REFINEMENT, drift, register
from distpr.holography.trials import CLEARLY, rows_of
from distpr.holography.window import Window
from distpr.solvers.loop import run_recipe
from distpr.transform.planner import Planner

SIDE = 192
"""The most pixels across the overview on which the tilt is sought."""


def try_tilt(setup: Setup, planner: Planner) -> tuple[np.ndarray, list[Tried]]:
    """Return the beam's frequency `[y, x]` in cycles a metre, and the rows. Collective.

    It is zero unless a tilted beam fits clearly better than a level one.
    """
    overview = Window.overview(setup, planner, SIDE)
    tasks = [partial(_trial, overview, is_tilted) for is_tilted in (False, True)]
    fits: list[tuple[float, np.ndarray]] = side_by_side(planner.comm, "trying a tilt", tasks)
    (level, _), (tilted, frequency) = fits
    rows = rows_of("tilt", {"a level beam": level, "a tilted beam": tilted})
    return frequency * (CLEARLY * tilted < level), rows


def _trial(overview: Window, is_tilted: bool) -> tuple[float, np.ndarray]:
    """Fit the overview on this rank. Returns the error, and the beam's frequency."""
    planes = overview.load_alone(overview.medium.padding)
    if is_tilted:
        register(planes, planes.plane_wave(1.0), {"tilt"})
    end = run_recipe(planes.plain_task, f"{APPROACH},{REFINEMENT}", planes.plane_wave(1.0))
    medium = planes.spectrum.medium
    angles = drift(planes.places, overview.places) * medium.sample
    return end.error, angles * medium.index / medium.wavelength
