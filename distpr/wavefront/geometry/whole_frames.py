"""The frames as a named method takes them: whole, and moved only if the star is far off centre."""

from typing import NamedTuple

import numpy as np

from distpr.detector.calibration import Calibration, calibrate
from distpr.detector.detector import Detector
from distpr.detector.star import locate_star, map_sky, window_offsets
from distpr.errors import describe_shape
from distpr.parallel.communicator import Communicator
from distpr.parallel.slabs import Slabs
from distpr.schema.settings import Settings
from distpr.wavefront.geometry.keys import WavefrontKeys
from distpr.wavefront.geometry.pupil import Pupil

SAME_LIGHT = 1e-6
"""Sums of planes that agree to this share differ only by rounding in single precision."""


class CentredFrames(NamedTuple):
    """The calibrated frames, and where the star lies in them.

    Attributes:
        offsets: `[plane, 2]`, how many pixels each window was moved.
        places: `[plane, 2]`, the star's place in its window, in pixels from the middle.
    """

    calibration: Calibration
    offsets: np.ndarray
    places: np.ndarray
    notes: list[str]


def centre_frames(pupil: Pupil, settings: Settings, comm: Communicator) -> CentredFrames:
    """Find the star where the keys or the settings call for it, and calibrate about it."""
    keys, shifts = pupil.keys, "shift" in (settings.fit or ())
    places, sky, notes = np.zeros((len(keys.used_planes), 2)), None, []
    offsets = np.zeros(places.shape, int)
    if keys.is_physical or keys.crop or shifts:
        seen = locate_star(keys, comm)
        offsets = window_offsets(seen.places, pupil.image_shape, each=shifts)
        places = seen.places - offsets
        if keys.is_physical and keys.background is None and not keys.is_fused(settings):
            sky = map_sky(seen, keys)
    calibration = calibrate(
        keys,
        pupil.image_shape,
        comm,
        find_background=keys.is_physical,
        find_saturation=keys.is_physical,
        band=pupil.band,
        sky=sky,
        offsets=[(y, x) for y, x in offsets.tolist()] if offsets.any() else None,
    )
    if offsets.any():
        y, x = np.median(offsets, axis=0) + np.array(keys.images.frame) // 2
        notes.append(f"Found the star at row {y:.0f}, column {x:.0f}, and centred on it.")
    if pupil.image_shape != keys.frame:
        notes.append(
            f"Used only {describe_shape(pupil.image_shape)} pixels of each image. "
            "An aperture with more pixels would explain a wider field."
        )
    return CentredFrames(calibration, offsets, places, notes)


def holds_one_period(keys: WavefrontKeys, comm: Communicator) -> bool:
    """Whether the frames are whole FFTs of one pupil, as in a simulation by our own convention.

    By Parseval's theorem they then all hold the same light. A camera's frames never do.
    """
    (height, width), planes = keys.images.frame, len(keys.used_planes)
    if planes < 2 or height != width or keys.frame != keys.images.frame:
        return False
    detector, rows = Detector(keys, (height, width)), Slabs(comm, height, ordered_sums=True)
    sums = np.zeros((planes + 1, len(rows.mine)))
    with comm.together():
        for plane in range(planes):
            for piece, place in rows.pieces(width):
                intensity = detector.intensity(plane, piece)
                sums[plane, place] = intensity.sum(axis=1)
                sums[-1, place] += (intensity % 1).sum(axis=1)
    *light, fractions = rows.total(sums)
    # Whole counts can have equal sums by chance.
    return bool(np.ptp(light) < SAME_LIGHT * np.mean(light) and fractions)
