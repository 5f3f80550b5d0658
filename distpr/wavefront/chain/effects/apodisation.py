"""A round fall of the amplitude from the pupil's middle to its rim."""

import numpy as np

from distpr.wavefront.chain.effects.effect import PupilEffect, Screen, Unknowns
from distpr.wavefront.geometry.framing import Framing
from distpr.wavefront.geometry.grid import PupilGrid
from distpr.wavefront.geometry.modes import each_map, zernike_modes
from distpr.wavefront.geometry.optics import Optics

MODES = (4, 11)
"""The logarithm of an apodisation is a sum of these Zernike polynomials, which are round."""


class Apodisation(PupilEffect):
    """At a value of 1 the amplitude changes thirtyfold from the middle to the rim."""

    unknowns = (Unknowns("apodisation", len(MODES), lower=-1, upper=1),)
    fit_name, candidate = "apodisation", "usual"

    def __init__(self, optics: Optics, grid: PupilGrid) -> None:
        super().__init__(optics, grid)
        self._modes = zernike_modes(MODES, grid)

    @classmethod
    def trials(cls, optics: Optics, framing: Framing) -> list[list[str]]:
        """A free amplitude holds an apodisation already."""
        return [["apodisation"]] if optics.keys.amplitude == "known" else []

    @classmethod
    def reported(cls, values: np.ndarray, sigmas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rim's amplitude over the middle's. Z4 differs by 2 sqrt(3) there, and Z11 by 0."""
        ratio = np.exp(2 * np.sqrt(3) * values[:1])
        return ratio, ratio * 2 * np.sqrt(3) * sigmas[:1]

    def forward(self, values: np.ndarray) -> Screen:
        return Screen(np.exp(self._modes.forward(values) * (self.grid.aperture > 0)), 0.0)

    def adjoint(self, values: np.ndarray, screen: Screen, by_screen: Screen) -> np.ndarray:
        return self._modes.adjoint(np.multiply(by_screen.transmission, screen.transmission))

    def tangent(self, values: np.ndarray, screen: Screen, which: int) -> Screen:
        return Screen(each_map(self._modes, [which])[0] * screen.transmission, 0.0)
