"""Whether what a fit leaves unexplained comes into focus at another depth.

A sparse prior keeps only what is sharp in its own plane. The fringes of a faint particle elsewhere
stay in the residual, where they can still be focused.
"""

import math

import numpy as np

from distpr.holography.annealing import CLEAR_OF_NOISE, Estimate
from distpr.holography.planes import Planes

DEPTH_RANGE = 3.0
"""The search runs from this many times nearer the camera than the object to so many times
farther."""
DEPTHS = 41
"""The number of depths that are tried. It is odd, so the middle one is the object's."""
SPOT = 1.0
"""The sigma in pixels of the particle that is sought."""
FALSE_ALARMS = 1e-4
"""The chance that white noise passes for a particle."""
MARGIN = 4
"""No particle is sought within so many pixels of the object, whose own misfit may act as a lens."""
SHARPER = 2.0
"""How many times as bright a focus is as the same place at the depths that are out of focus."""


def depth_of_residual(planes: Planes, estimate: Estimate, images: np.ndarray) -> float | None:
    """Return where the farthest plane's residual has a focus, or None. Collective.

    The place is in metres along the beam, from distance 0. `images` are `[plane, y, x]`.
    """
    plane, size = int(abs(planes.places[:, 0]).argmax()), planes.pipeline.binning
    model = planes.measurements.unit * planes.moduli(planes.images[plane], estimate.x)
    residual = np.nan_to_num(np.sqrt(np.maximum(images[plane], 0)) - model)
    y, z = np.fft.fftfreq(len(residual))[:, None], np.fft.fftfreq(residual.shape[1])
    spectrum = np.fft.fft2(residual) * np.exp(-2 * (np.pi * SPOT) ** 2 * (y * y + z * z))
    rate = planes.spectrum.medium.phase_rate(y / size, z / size)
    distances = planes.places[plane, 0] * DEPTH_RANGE ** np.linspace(-1, 1, DEPTHS)

    is_clear = ~_object(planes, estimate)

    def light(distance: float) -> np.ndarray:
        return abs(np.fft.ifft2(spectrum * np.exp(-1j * distance * rate))) ** 2

    peaks = np.array([(light(distance) * is_clear).max() for distance in distances])
    best = int(peaks.argmax())
    focus = light(distances[best])
    noise = np.median(focus) / math.log(2)  # The light of complex noise is exponential.
    is_real = peaks[best] > noise * math.log(DEPTHS * focus.size / FALSE_ALARMS)
    is_sharp = peaks[best] > SHARPER * max(
        peaks[DEPTHS // 2], light(0.0).flat[(focus * is_clear).argmax()]
    )
    is_inside = 0 < best < DEPTHS - 1
    found = float(planes.places[plane, 0] - distances[best])
    return found if is_real and is_sharp and is_inside else None


def _object(planes: Planes, estimate: Estimate) -> np.ndarray:
    """Return a mask `[y, x]` of the pixels on the object or near it, whole on every rank."""
    from scipy.ndimage import maximum_filter

    size, field = planes.pipeline.binning, planes.spectrum.field(planes.pipeline, estimate.x)
    mine = abs(field - estimate.level) > CLEAR_OF_NOISE * estimate.scatter
    is_occupied = np.concatenate(planes.pipeline.comm.gather_all(mine))
    return maximum_filter(is_occupied, 2 * MARGIN * size + 1)[::size, ::size]
