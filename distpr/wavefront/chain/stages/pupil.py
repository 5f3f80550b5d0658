"""From coefficients to the pupil's amplitude and phase."""

from typing import NamedTuple

import numpy as np

from distpr.wavefront.geometry.basis import Basis
from distpr.wavefront.geometry.grid import PupilGrid
from distpr.wavefront.geometry.modes import each_map, zernike_modes
from distpr.wavefront.geometry.optics import Optics

APODISATION_MODES = (4, 11)
"""The logarithm of an apodisation is a sum of these Zernike polynomials, which are round."""
AMPLITUDE_MODES = tuple(range(2, 23))
"""A free amplitude is a sum of these. With more it would make up for the phase."""


class PupilState(NamedTuple):
    """The pupil's amplitude and phase, as maps `[y, x]`.

    Attributes:
        phase: in radians at the reference wavelength, with the known phase of the depth.
        transmission: the factor on the amplitude from apodisation and from the depth.
    """

    amplitude: np.ndarray
    phase: np.ndarray
    transmission: np.ndarray


class PupilStage:
    """The first stage, which builds the pupil's maps from a vector of inputs.

    The inputs are the coefficients of the phase's modes, of the apodisation and of a free
    amplitude, and the source's depth in wavelengths. `sizes` lists them in that order.

    A remainder is a complex map: its real part adds to the amplitude, and its imaginary part to
    the phase.
    """

    def __init__(self, basis: Basis, optics: Optics, grid: PupilGrid) -> None:
        self.grid, self._phase_modes = grid, basis.on(grid)
        self._apodisation = zernike_modes(APODISATION_MODES, grid)
        self._amplitude_modes = zernike_modes(AMPLITUDE_MODES, grid)
        self._is_open = grid.aperture > 0
        has_sample = optics.keys.sample_index is not None
        self._depth_phase = (
            optics.depth_phase(grid.rho) if has_sample else np.zeros((1, 1), complex)
        )
        self._counts = [each.size for each in self._phase_modes]
        self.sizes = self.input_sizes(sum(self._counts))

    @staticmethod
    def input_sizes(modes: int) -> dict[str, int]:
        """Return the length of each block of the inputs, for a phase of so many modes."""
        return {
            "modes": modes,
            "apodisation": len(APODISATION_MODES),
            "amplitude": len(AMPLITUDE_MODES),
            "depth": 1,
        }

    def _split(self, inputs: np.ndarray) -> list[np.ndarray]:
        return np.split(inputs, np.cumsum([*self.sizes.values()])[:-1])

    def aberration(self, coefficients: np.ndarray) -> np.ndarray:
        """Return the sum of the phase's modes, `[y, x]` in radians; zero outside the aperture."""
        parts = np.split(coefficients, np.cumsum(self._counts)[:-1])
        maps = [modes.forward(part) for modes, part in zip(self._phase_modes, parts, strict=True)]
        return np.add.reduce(maps) * self._is_open

    def mode_products(self, values: np.ndarray) -> np.ndarray:
        """Return each mode's inner product with a map `[y, x]`: the adjoint of `aberration`."""
        return np.concatenate([each.adjoint(values * self._is_open) for each in self._phase_modes])

    def mode_maps(self, chosen: np.ndarray) -> np.ndarray:
        """Return the maps `[mode, y, x]` of the phase's modes with these ascending indices."""
        maps, first = [], 0
        for modes in self._phase_modes:
            maps += each_map(
                modes, chosen[(chosen >= first) & (chosen < first + modes.size)] - first
            )
            first += modes.size
        return np.reshape(maps, (len(maps), *self.grid.shape)) * self._is_open

    def forward(self, inputs: np.ndarray, remainder: np.ndarray | None) -> PupilState:
        """Return the pupil for these inputs, with a remainder `[y, x]` if there is one."""
        modes, apodisation, shape, (depth,) = self._split(inputs)
        phase, amplitude, transmission = self.aberration(modes), self.grid.aperture, np.ones((1, 1))
        if shape.any():
            amplitude = amplitude * (1 + self._amplitude_modes.forward(shape))
        if remainder is not None:
            amplitude, phase = amplitude + remainder.real * self._is_open, phase + remainder.imag
        if apodisation.any():
            transmission = np.exp(self._apodisation.forward(apodisation) * self._is_open)
        if depth:
            phase = phase + depth * self._depth_phase.real
            transmission = transmission * np.exp(-depth * self._depth_phase.imag)
        return PupilState(amplitude * transmission, phase, transmission)

    def adjoint(
        self, state: PupilState, by_amplitude: np.ndarray, by_phase: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Turn gradients by the amplitude and the phase into those by the inputs and remainder."""
        by_log, by_shape = by_amplitude * state.amplitude, by_amplitude * state.transmission
        by_depth = (by_phase * self._depth_phase.real - by_log * self._depth_phase.imag).sum()
        by_inputs = [
            self.mode_products(by_phase),
            self._apodisation.adjoint(by_log),
            self._amplitude_modes.adjoint(by_shape * self.grid.aperture),
            np.array([by_depth]),
        ]
        return np.concatenate(by_inputs), (by_shape + 1j * by_phase) * self._is_open

    def tangents(self, state: PupilState, chosen: np.ndarray) -> np.ndarray:
        """Return the field's derivative by each chosen input, less its phasor: `[input, y, x]`.

        The real part is that of the amplitude, and the imaginary part that of the phase times the
        amplitude.
        """
        modes, apodisation, shape, depth = map(np.flatnonzero, self._split(chosen))
        maps = [
            *(1j * state.amplitude * self.mode_maps(modes)),
            *(state.amplitude * each for each in each_map(self._apodisation, apodisation)),
            *(
                self.grid.aperture * state.transmission * each
                for each in each_map(self._amplitude_modes, shape)
            ),
            *(1j * self._depth_phase * state.amplitude for _ in depth),
        ]
        return np.array(maps, complex).reshape(len(maps), *self.grid.shape)
