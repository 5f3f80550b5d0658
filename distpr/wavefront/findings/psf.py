"""The images that a fitted pupil gives, without noise, at any planes and pixel size."""

import numpy as np

from distpr.parallel.communicator import Communicator
from distpr.precision import DOUBLE
from distpr.transform.backends import choose_backend
from distpr.transform.planner import Planner
from distpr.wavefront.chain.chain import Chain, Estimate
from distpr.wavefront.chain.loading import modelled_instrument
from distpr.wavefront.geometry.framing import about_the_axis
from distpr.wavefront.geometry.grid import PupilGrid
from distpr.wavefront.geometry.keys import WavefrontKeys
from distpr.wavefront.geometry.modes import zernike_modes
from distpr.wavefront.geometry.pupil import lay_out_pupil


def point_images(
    keys: WavefrontKeys,
    field: np.ndarray,
    phase: np.ndarray,
    zernike: np.ndarray,
    radius: float,
    *,
    centred: bool = False,
) -> np.ndarray:
    """Return a point's images `[plane, y, x]`. Each would sum to 1 in an endless frame.

    Args:
        keys: the optics, and images of the wanted shape whose values do not matter.
        field, phase, zernike: a result's. Only what its table leaves of the phase is interpolated.
        radius: of the pupil in those maps, in samples.
        centred: whether to leave out the table's piston, tip and tilt.
    """
    comm, planes = Communicator(), len(keys.images)
    pupil = lay_out_pupil(keys, comm)
    instrument = modelled_instrument(
        pupil, about_the_axis(keys.images.frame, planes), ["zernike:3"]
    )
    y, x = ((np.arange(n) - n // 2) / radius for n in field.shape)
    stored, grid = PupilGrid(y, x, 1 / radius, 1.0 * (field != 0), 1.0), instrument.grid
    amplitude = grid.aperture * (stored.carry(abs(field), grid) if keys.aperture is None else 1)
    numbers = np.arange(1, len(zernike) + 1)
    coarse = zernike_modes(numbers.tolist(), stored).forward(zernike)
    fine = zernike_modes(numbers.tolist(), grid).forward(zernike * (numbers > 3 * centred))
    remainder = amplitude - grid.aperture + 1j * (fine + stored.carry(phase - coarse, grid))
    planner = Planner(comm, choose_backend(comm, "auto"), DOUBLE)
    chain = Chain(instrument, instrument.exact(1.0), planner)
    predicted = chain.predict(Estimate(instrument.parameters.default, remainder))
    through = np.square(amplitude).sum() / np.square(grid.aperture).sum()
    return np.array([predicted[plane].signal for plane in range(planes)]) / through
