"""How the images' contrast follows from a weak object's phase, frequency by frequency.

Over a distance, a frequency of the wave lags by `chi`, about `pi wavelength distance frequency^2`.
A phase of one radian there then changes the image's amplitude by `sin chi + absorption cos chi`,
which is half the contrast transfer function (CTF). `absorption` is beta / delta.
"""

from collections.abc import Callable

import numpy as np

from distpr.holography.planes import Planes

Ridge = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""For frequencies y and x, the weight of the phase's square beside the planes' mean misfit."""

CLASSIC_RIDGE = 0.05 / 4
"""The usual ridge of the CTF beyond its first maximum, 0.05, for amplitudes."""


def lags(planes: Planes, y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return `chi` as `[plane, y, x]`, in radians, for frequencies in cycles a sample."""
    rate = planes.spectrum.medium.phase_rate(y, x)
    return (-planes.places[:, 0, None, None] * rate).astype(planes.space.precision.real)


def responses(planes: Planes, absorption: float, y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return the change `[plane, y, x]` of the images' amplitudes, for a radian of the phase."""
    chi = lags(planes, y, x)
    return (np.sin(chi) + absorption * np.cos(chi)) * planes.spectrum.medium.passes(y, x)


def classic_ridge(planes: Planes, strength: float) -> Ridge:
    """Return a ridge that rises from 0 to its full height about the CTF's first maximum."""

    def ridge(y: np.ndarray, x: np.ndarray) -> np.ndarray:
        share = np.mean(abs(lags(planes, y, x)), axis=0) / (np.pi / 2)
        return strength * CLASSIC_RIDGE * np.sin(np.pi / 2 * np.clip(share - 0.5, 0, 1)) ** 2

    return ridge
