"""All that is fixed during a fit to point sources, and the chains of stages that model it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distpr.wavefront.chain.blocks import Parameters
from distpr.wavefront.chain.sampling import Colour, Extents, representatives
from distpr.wavefront.chain.stages.fields import Diversity
from distpr.wavefront.chain.stages.pupil import PupilStage
from distpr.wavefront.geometry.basis import Basis
from distpr.wavefront.geometry.framing import Framing
from distpr.wavefront.geometry.grid import PupilGrid
from distpr.wavefront.geometry.modes import zernike_modes
from distpr.wavefront.geometry.optics import Optics
from distpr.wavefront.geometry.pupil import require_defined


@dataclass(frozen=True, eq=False)
class Fidelity:
    """How closely a chain follows the physics.

    The exact one gives the misfit and its gradient. A draft has fewer samples and colours, and
    serves for searching and for derivatives by many unknowns.

    Attributes:
        stretches: for each stamp, a factor on the wavelength.
        pixel_range: the most by which a fit may enlarge the pixels.
    """

    grid: PupilGrid
    colours: list[Colour]
    stretches: np.ndarray
    pixel_range: float = 1.0
    is_draft: bool = False


@dataclass(frozen=True, eq=False)
class Instrument:
    """The fixed parts of a model: the optics, the modes, the stamps' places and the unknowns.

    Attributes:
        grid: the exact model's, on which a pixel-wise remainder lies.
        has_camera: whether the pixels are anything but point samples of the light.
        may_stretch: whether the stamps were cut to the light, so that their size tells its reach.
    """

    optics: Optics
    basis: Basis
    framing: Framing
    parameters: Parameters
    extents: Extents
    grid: PupilGrid
    has_camera: bool
    may_stretch: bool

    @cached_property
    def colours(self) -> list[Colour]:
        keys = self.optics.keys
        return [Colour(*each) for each in zip(keys.weights_of_band, keys.rates, strict=True)]

    @cached_property
    def pupil(self) -> PupilStage:
        """The pupil's stage on the whole of the exact model's grid."""
        return PupilStage(self.basis, self.optics, self.grid)

    def exact(self, pixel_range: float) -> Fidelity:
        """Return the fidelity with all samples and colours."""
        return Fidelity(self.grid, self.colours, np.ones(len(self.framing.cuts)), pixel_range)

    def draft(self, pixel_range: float, colours: int = 1) -> Fidelity:
        """Return a cheaper fidelity, with so many colours and, if it can, fewer samples.

        Maps of known phase may be wrapped or have steps, so they are never resampled.
        """
        keys, grid = self.optics.keys, self.grid
        stretches, chosen = np.ones(len(self.framing.cuts)), representatives(self.colours, colours)
        if keys.is_physical and keys.diversity is None:
            stretches = self.extents.stretches() if self.may_stretch else stretches
            rate = max(each.rate for each in chosen)
            samples = round(self.extents.draft_samples(stretches) * rate)
            binning = int(self.basis.grid.across / samples)
            saves_work = samples < 0.9 * grid.across  # A fifth of it, or more.
            if saves_work and keys.aperture is None:
                grid = PupilGrid.of_annulus(samples, keys.obscuration)
            elif binning > 1 or grid is not self.basis.grid:
                # Only whole bins leave the edges of an aperture as sharp as they can be.
                own = self.basis.grid
                grid = own.resampled(own.across / binning if binning else samples)
        return Fidelity(grid, chosen, stretches, pixel_range, is_draft=True)

    def diversity(self, planes: list[int], grid: PupilGrid) -> Diversity:
        """Return the known phase, on a grid, of some of the planes in use."""
        keys, pupil, table = self.optics.keys, self.basis.pupil, self.optics.diversity_zernike
        is_mapped = keys.diversity is not None or table is not None
        maps = np.zeros((len(planes), *grid.shape)) if is_mapped else None
        for values, plane in zip(() if maps is None else maps, planes, strict=False):
            if keys.diversity is not None:
                stored = keys.used_planes[plane]
                given = pupil.read(keys.diversity, stored, range(len(pupil.rows)))
                require_defined(given, self.basis.grid.aperture > 0, stored)
                values += self.basis.grid.carry(np.nan_to_num(given, posinf=0, neginf=0), grid)
            if table is not None:
                values += zernike_modes(range(1, table.shape[1] + 1), grid).forward(table[plane])
        scales_maps = is_mapped and keys.defocus is None
        return Diversity(self.optics.defocus[planes], maps, scales_maps)
