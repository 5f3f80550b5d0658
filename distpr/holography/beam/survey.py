"""Telling a beam on a dark ground from an object in a wide beam, and finding it roughly."""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distpr.detector.detector import Detector
from distpr.holography.beam.radii import Light, moments
from distpr.parallel.communicator import Communicator
from distpr.parallel.slabs import Slabs

CLEAR_OF_NOISE = 5.0
"""A pixel differs from the ground by so many standard deviations once in two million."""
FAINT = 0.1
"""Light under this share of a spot's typical light is left out of its rough moments. For a Gaussian
that is 5% of the peak, which is above a camera's smear and most ghosts."""


class Spots(NamedTuple):
    """The beam in each plane, roughly. Without its faint light, it seems a little too narrow.

    Attributes:
        ground: `[plane]`, the level of the frame's border, in the data's units.
        power: `[plane]`, the sum of the light above that.
        centre, radius: `[plane, 2]`, in pixels along y and x.
    """

    ground: np.ndarray
    power: np.ndarray
    centre: np.ndarray
    radius: np.ndarray


def read_rows(detector: Detector, plane: int, rows: Slabs) -> np.ndarray:
    """Return this rank's rows `[y, x]` of a plane, with NaN for unusable pixels. Collective."""
    uncounted = replace(detector, rejected=Counter())
    image = np.empty((len(rows.mine), detector.shape[1]))
    with rows.comm.together():
        for piece, place in rows.pieces(detector.shape[1]):
            image[place] = uncounted.intensity(plane, piece)
    return image


def find_spots(detector: Detector, comm: Communicator) -> Spots | None:
    """Return the beam in each plane, or None as soon as a plane shows none. Collective."""
    rows, spots = Slabs(comm, detector.shape[0], ordered_sums=True), []
    for plane in range(len(detector)):
        if (spot := _spot(read_rows(detector, plane, rows), rows)) is None:
            return None
        spots.append(spot)
    return Spots(*map(np.array, zip(*spots, strict=True)))


def _spot(image: np.ndarray, rows: Slabs) -> tuple[float, float, np.ndarray, np.ndarray] | None:
    """Return one plane's entries of `Spots`, or None if it shows no beam. Overwrites the image.

    An object in a wide beam only moves or absorbs light, so it has at least as much shade below the
    border's level as light above it. A beam has no shade, outshines its ground, and ends within the
    frame.
    """
    ends = [image[row - rows.mine.start] for row in (0, rows.length - 1) if row in rows.mine]
    parts = rows.comm.gather_all(np.concatenate([image[:, 0], image[:, -1], *ends]))
    border = np.concatenate(parts)
    if not (border := border[np.isfinite(border)]).size:
        return None
    ground = float(np.median(border))
    sigma = float(np.quantile(abs(border - ground), 0.68))
    image -= ground
    image[~(abs(image) > CLEAR_OF_NOISE * sigma)] = 0
    shade = -image.sum(axis=1, where=image < 0)
    np.maximum(image, 0, out=image)
    sums = [shade, image.sum(axis=1), np.einsum("yx,yx->y", image, image)]
    shade, light, squares = rows.total(np.array(sums))
    if light <= 2 * shade or 2 * squares / light <= ground:  # The latter is a Gaussian's peak.
        return None
    image[image < FAINT * squares / light] = 0
    profiles = Light(image, rows).profiles()
    centre, radius = moments(profiles)
    is_inside = (centre - radius > 0) & (centre + radius < np.array([*map(len, profiles)]) - 1)
    return (ground, float(profiles[0].sum()), centre, radius) if is_inside.all() else None
