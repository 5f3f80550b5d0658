"""A smooth amplitude of any shape, which `pupil.amplitude = "free"` asks for."""

import numpy as np

from distpr.wavefront.chain.effects.effect import PupilEffect, Screen, Unknowns
from distpr.wavefront.geometry.grid import PupilGrid
from distpr.wavefront.geometry.modes import each_map, zernike_modes
from distpr.wavefront.geometry.optics import Optics

MODES = tuple(range(2, 23))
"""A free amplitude is a sum of these. With more it would make up for the phase."""


class FreeAmplitude(PupilEffect):
    """The aperture times 1 plus a sum of Zernike polynomials."""

    unknowns = (Unknowns("amplitude", len(MODES), unit=None),)
    spares_remainder = True

    def __init__(self, optics: Optics, grid: PupilGrid) -> None:
        super().__init__(optics, grid)
        self._modes = zernike_modes(MODES, grid)

    def forward(self, values: np.ndarray) -> Screen:
        return Screen(1 + self._modes.forward(values), 0.0)

    def adjoint(self, values: np.ndarray, screen: Screen, by_screen: Screen) -> np.ndarray:
        return self._modes.adjoint(np.asarray(by_screen.transmission))

    def tangent(self, values: np.ndarray, screen: Screen, which: int) -> Screen:
        return Screen(each_map(self._modes, [which])[0], 0.0)
