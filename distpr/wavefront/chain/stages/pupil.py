"""From coefficients to the pupil's amplitude and phase."""

from itertools import accumulate
from typing import NamedTuple

import numpy as np

from distpr.wavefront.chain.effects import pupil_effects
from distpr.wavefront.chain.effects.effect import PupilEffect, Screen
from distpr.wavefront.geometry.basis import Basis
from distpr.wavefront.geometry.grid import PupilGrid
from distpr.wavefront.geometry.modes import each_map
from distpr.wavefront.geometry.optics import Optics

CLEAR = Screen(1.0, 0.0)
"""The screen of an effect whose values are zero."""


class Layers(NamedTuple):
    """What a pupil was made of, which its derivatives need.

    Attributes:
        opening: the amplitude of the aperture and the remainder, with the effects that spare that.
        screens: of the effects that do anything.
        fading: the factor on the amplitude from the depth.
    """

    inputs: np.ndarray
    opening: np.ndarray
    screens: dict[PupilEffect, Screen]
    fading: np.ndarray | float


class PupilState(NamedTuple):
    """The pupil's amplitude and phase, as maps `[y, x]`.

    The phase is in radians at the reference wavelength, with the known phase of the depth.
    """

    amplitude: np.ndarray
    phase: np.ndarray
    layers: Layers


class PupilStage:
    """The first stage, which builds the pupil's maps from a vector of inputs.

    The inputs are the coefficients of the phase's modes, the values of each effect on the pupil,
    and the source's depth in wavelengths. `sizes` lists them in that order.

    A remainder is a complex map: its real part adds to the amplitude, and its imaginary part to
    the phase.
    """

    def __init__(self, basis: Basis, optics: Optics, grid: PupilGrid) -> None:
        self.grid, self._phase_modes = grid, basis.on(grid)
        self._is_open = grid.aperture > 0
        has_sample = optics.keys.sample_index is not None
        self._depth_phase = (
            optics.depth_phase(grid.rho) if has_sample else np.zeros((1, 1), complex)
        )
        self._counts = [each.size for each in self._phase_modes]
        self.sizes = self.input_sizes(sum(self._counts))
        sizes = [sum(each.size for each in effect.unknowns) for effect in pupil_effects()]
        starts = accumulate(sizes, initial=self.sizes["modes"])
        self._places = {
            effect(optics, grid): slice(start, start + size)
            for effect, start, size in zip(pupil_effects(), starts, sizes, strict=False)
        }

    @staticmethod
    def input_sizes(modes: int) -> dict[str, int]:
        """Return the length of each block of the inputs, for a phase of so many modes."""
        declared = {each.name: each.size for effect in pupil_effects() for each in effect.unknowns}
        return {"modes": modes} | declared | {"depth": 1}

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
        phase, opening = self.aberration(inputs[: self.sizes["modes"]]), self.grid.aperture
        screens = {
            effect: effect.forward(inputs[own])
            for effect, own in self._places.items()
            if inputs[own].any()
        }
        for effect, screen in screens.items():
            opening = opening * screen.transmission if effect.spares_remainder else opening
            phase = phase + screen.phase * self._is_open if np.any(screen.phase) else phase
        if remainder is not None:
            opening, phase = opening + remainder.real * self._is_open, phase + remainder.imag
        fading: np.ndarray | float = 1.0
        if depth := inputs[-1]:
            phase = phase + depth * self._depth_phase.real
            fading = np.exp(-depth * self._depth_phase.imag)
        layers = Layers(inputs, opening, screens, fading)
        return PupilState(opening * _transmission(layers), phase, layers)

    def adjoint(
        self,
        state: PupilState,
        by_amplitude: np.ndarray,
        by_phase: np.ndarray,
        wanted: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Turn gradients by the amplitude and the phase into those by the inputs and remainder.

        Given a mask of the `wanted` inputs, the effects that have none of them are skipped.
        """
        layers, by_log = state.layers, by_amplitude * state.amplitude
        by_inputs = np.zeros(layers.inputs.size)
        by_inputs[: self.sizes["modes"]] = self.mode_products(by_phase)
        for effect, own in self._places.items():
            if wanted is None or wanted[own].any():
                by_screen = Screen(by_amplitude * self._without(effect, layers), by_phase)
                screen = layers.screens.get(effect, CLEAR)
                by_inputs[own] = effect.adjoint(layers.inputs[own], screen, by_screen)
        by_inputs[-1] = (by_phase * self._depth_phase.real - by_log * self._depth_phase.imag).sum()
        return by_inputs, (by_amplitude * _transmission(layers) + 1j * by_phase) * self._is_open

    def tangents(self, state: PupilState, chosen: np.ndarray) -> np.ndarray:
        """Return the field's derivative by each chosen input, less its phasor: `[input, y, x]`.

        The real part is that of the amplitude, and the imaginary part that of the phase times the
        amplitude.
        """
        modes, layers = np.flatnonzero(chosen[: self.sizes["modes"]]), state.layers
        maps = list(1j * state.amplitude * self.mode_maps(modes))
        for effect, own in self._places.items():
            if chosen[own].any():
                rest, screen = self._without(effect, layers), layers.screens.get(effect, CLEAR)
                for which in np.flatnonzero(chosen[own]).tolist():
                    change = effect.tangent(layers.inputs[own], screen, which)
                    maps.append(rest * change.transmission)
                    if np.any(change.phase):
                        maps[-1] = maps[-1] + 1j * change.phase * state.amplitude
        if chosen[-1]:
            maps.append(1j * self._depth_phase * state.amplitude)
        return np.array(maps, complex).reshape(len(maps), *self.grid.shape)

    def _without(self, effect: PupilEffect, layers: Layers) -> np.ndarray:
        """Return the amplitude that an effect's transmission multiplies, `[y, x]`."""
        amplitude = self.grid.aperture if effect.spares_remainder else layers.opening
        for other, screen in layers.screens.items():
            if other is not effect and (effect.spares_remainder or not other.spares_remainder):
                amplitude = amplitude * screen.transmission
        return amplitude * layers.fading


def _transmission(layers: Layers) -> np.ndarray | float:
    """Return the factor on the `opening`."""
    factor = layers.fading
    for effect, screen in layers.screens.items():
        factor = factor if effect.spares_remainder else factor * screen.transmission
    return factor
