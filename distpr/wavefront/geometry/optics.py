"""What the keys say of the optics, in the units that the stages use: pixels and waves."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distpr.optics.defocus import defocus_phase
from distpr.optics.dipole import depth_phase
from distpr.optics.units import Defocus
from distpr.optics.zernike import zernike
from distpr.wavefront.geometry.keys import WavefrontKeys

ABERRATED_RAYS = 1.5
"""How much further than defocus alone an aberration may throw the rays."""
SLOPE_STEPS = 25
"""The steps along the radius over which slopes are taken. At the rim of a high aperture slopes grow
without bound, but hardly any light is left there."""


@dataclass(frozen=True)
class Optics:
    """The known part of the pupil's phase in each plane, and how far it spreads the light.

    Attributes:
        cycles: the spatial frequency at the pupil's rim along y and x, in cycles per pixel.
        focus_plane: which of the stored planes is in focus, where only their step is stated.
    """

    keys: WavefrontKeys
    cycles: tuple[float, float]
    focus_plane: float

    @property
    def sampling(self) -> float:
        """Pixels per lambda / D, along the axis that has fewer."""
        return 0.5 / max(self.cycles)

    def sag(self, rho: np.ndarray) -> np.ndarray:
        """Return the phase at `rho`, in radians, of an axial move that is one wave at the rim."""
        keys = self.keys
        if not keys.is_physical or keys.defocus_is_in_waves:
            return 2 * np.pi * rho**2
        return self._moved(rho) / self._waves_per_metre

    def _moved(self, rho: np.ndarray) -> np.ndarray:
        """Return the phase at `rho`, in radians, for each metre of a move along the axis."""
        keys = self.keys
        optics = keys.wavelength or np.nan, keys.aperture_sine, keys.refractive_index
        return defocus_phase(Defocus(1.0, in_waves=False), rho, *optics)

    @cached_property
    def _waves_per_metre(self) -> float:
        return float(self._moved(np.ones(1))[0]) / (2 * np.pi)

    def metres(self, waves: float) -> float:
        """Return the move along the axis, in metres, that gives so many waves of `sag`."""
        return waves / self._waves_per_metre

    @cached_property
    def defocus(self) -> np.ndarray:
        """The stated defocus `[plane in use, 2]`: waves of `2 pi rho^2`, and waves of `sag`."""
        keys, waves = self.keys, np.zeros((len(self.keys.used_planes), 2))
        for row, plane in zip(waves, keys.used_planes, strict=True):
            if (amount := keys.defocus_of(plane, self.focus_plane)) is None:
                continue
            if amount.in_waves:
                row[0] = amount.amount
            else:
                row[1] = amount.amount * self._waves_per_metre
        return waves

    def depth_phase(self, rho: np.ndarray) -> np.ndarray:
        """Return the phase at `rho`, in radians, for each wavelength of depth in the sample.

        It is complex beyond the critical angle.
        """
        return depth_phase(
            np.minimum(rho, 1) * self.keys.aperture_sine, self.keys.sample_index or 1
        )

    @property
    def depth(self) -> float:
        """The source's depth in the sample, in wavelengths."""
        return (self.keys.depth or 0.0) / (self.keys.wavelength or 1.0)

    @property
    def has_grazing_rays(self) -> bool:
        """Whether the source lies deep, and the aperture takes in its critical angle."""
        return self.depth > 0 and self.keys.aperture_sine >= (self.keys.sample_index or np.inf)

    @cached_property
    def depth_defocus(self) -> float:
        """The waves of `sag` by which the depth moves the best focus."""
        if not self.depth:
            return 0.0
        rho = np.sqrt(np.linspace(0, 1, 200))
        phase = self.depth * self.depth_phase(rho)
        return float(np.polyfit(self.sag(rho), phase.real, 1, w=np.exp(-phase.imag))[0])

    @property
    def assumed_defocus(self) -> float:
        """The waves of `sag` that put `focus_plane` in focus, where the keys leave that open."""
        return -self.depth_defocus if self.keys.finds_focus else 0.0

    def reach(self, offset: float = 0.0, *, out_to: float = 1.0) -> np.ndarray:
        """Return how many pixels from the axis the rays land, for each plane in use.

        Args:
            offset: waves of `sag` that are added to all planes.
            out_to: rays count up to this share of the pupil's radius.
        """
        rho = np.linspace(0, out_to, SLOPE_STEPS + 1)
        shapes = np.array([2 * np.pi * rho**2, self.sag(rho)])
        phases = (self.defocus + np.array([0, offset + self.assumed_defocus])) @ shapes
        if self.depth:
            phases += self.depth * self.depth_phase(rho).real
        slopes = abs(np.diff(phases)).max(axis=1) / rho[1] + self._zernike_slopes(out_to)
        return slopes / (2 * np.pi * min(self.cycles))

    def _zernike_slopes(self, out_to: float) -> np.ndarray | float:
        """Return each plane's steepest slope of `diversity_zernike`, in radians per radius."""
        if (table := self.diversity_zernike) is None:
            return 0.0
        axis = np.linspace(-out_to, out_to, 2 * SLOPE_STEPS + 1)
        modes = np.array(
            [zernike(j, *np.meshgrid(axis, axis)) for j in range(1, table.shape[1] + 1)]
        )
        slopes = np.hypot(*np.gradient(np.tensordot(table, modes, 1), axis, axis, axis=(1, 2)))
        return slopes[:, np.hypot(axis[:, None], axis) <= out_to].max(axis=1)

    @cached_property
    def diversity_zernike(self) -> np.ndarray | None:
        """The diversity's Zernike coefficients `[plane in use, mode]`, from Z1 on, in radians."""
        if (lists := self.keys.diversity_zernike) is None:
            return None
        most = max(1, *map(len, lists))
        return np.array(
            [[*lists[m], *[0.0] * (most - len(lists[m]))] for m in self.keys.used_planes]
        )
