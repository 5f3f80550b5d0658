"""From the pupil to its field in each image, for each colour and polarisation."""

from typing import NamedTuple

import numpy as np

from distpr.optics.dipole import dipole_fields
from distpr.optics.phasors import unit_phasors
from distpr.parallel.communicator import Communicator
from distpr.precision import Precision
from distpr.wavefront.chain.stages.pupil import PupilState
from distpr.wavefront.geometry.grid import PupilGrid
from distpr.wavefront.geometry.optics import Optics

FIELD_INPUTS = ("shift_y", "shift_x", "defocus", "diversity_scale")
"""For each image: its place in pixels, its added waves of defocus, and the logarithm of a factor
on its stated defocus."""
SUBSAMPLES = 3
"""The points across each sample over which the dipole's fields are averaged, since they have a cusp
at the critical angle."""


class Diversity(NamedTuple):
    """The known phase of some images, in radians.

    Attributes:
        defocus: `[image, 2]`, as in `Optics.defocus`.
        maps: `[image, y, x]`, or None.
        scales_maps: whether a fitted scale acts on the maps, for want of a defocus.
    """

    defocus: np.ndarray
    maps: np.ndarray | None
    scales_maps: bool

    @property
    def scaled_maps(self) -> np.ndarray | None:
        """The maps if a fitted scale acts on them, and otherwise None."""
        return self.maps if self.scales_maps else None


class FieldStage:
    """The stage from the pupil to its fields, which are `[image, polarisation, y, x]`.

    A field is `amplitude * polarisation * exp(i rate phase)`, where `rate` is the reference
    wavelength over the colour's.
    """

    def __init__(
        self,
        optics: Optics,
        grid: PupilGrid,
        precision: Precision,
        comm: Communicator,
        *,
        polarised: bool,
    ) -> None:
        self._shape, self._precision = grid.shape, precision
        self._unit_phasors = unit_phasors.load(comm, precision)
        y, x = np.meshgrid(grid.y, grid.x, indexing="ij")
        tilts = 2 * np.pi * optics.cycles[0] * y, 2 * np.pi * optics.cycles[1] * x
        sag = optics.sag(np.minimum(grid.rho, 1) if optics.keys.is_physical else grid.rho)
        # The phases of a pixel's shift along y and x, and of a wave of each kind of defocus.
        self._shapes = np.array([*tilts, 2 * np.pi * grid.rho**2, sag]).reshape(4, y.size)
        self._polarisations = None
        if optics.keys.is_vector:
            fields = _mean_dipole_fields(optics, grid)
            if not polarised:
                fields = np.linalg.norm(fields, axis=0, keepdims=True)
            self._polarisations = fields.astype(precision.complex)

    def phases(self, pupil: PupilState, known: Diversity, inputs: np.ndarray) -> np.ndarray:
        """Return each image's whole phase, `[image, y, x]` in radians.

        `inputs` is `[image, input]`, in the order of `FIELD_INPUTS`.
        """
        shifts, defocus, scale = inputs[:, :2], inputs[:, 2], np.exp(inputs[:, 3:])
        amounts = np.hstack([shifts, scale * known.defocus])
        amounts[:, 3] += defocus
        phases = (amounts @ self._shapes).reshape(len(inputs), *self._shape)
        phases += pupil.phase
        if known.maps is not None:
            phases += known.maps * scale[..., None] if known.scales_maps else known.maps
        return phases

    def phase_tangent(self, known: Diversity, inputs: np.ndarray, which: int) -> np.ndarray:
        """Return the derivative of `phases` by one of each image's inputs, `[image, y, x]`."""
        shape = len(inputs), *self._shape
        if FIELD_INPUTS[which] != "diversity_scale":
            return np.broadcast_to(self._shapes[(0, 1, 3)[which]].reshape(self._shape), shape)
        stated = (
            known.defocus @ self._shapes[2:] if known.scaled_maps is None else known.scaled_maps
        )
        return np.exp(inputs[:, 3, None, None]) * np.reshape(stated, shape)

    def phases_adjoint(
        self, known: Diversity, inputs: np.ndarray, by_phases: np.ndarray
    ) -> np.ndarray:
        """From a gradient by `phases`, return that by the inputs, `[image, input]`."""
        products = by_phases.reshape(len(inputs), self._shapes.shape[1]) @ self._shapes.T
        if known.scaled_maps is not None:
            by_scale = np.einsum("iyx,iyx->i", by_phases, known.scaled_maps)
        else:
            by_scale = np.vecdot(products[:, 2:], known.defocus)
        return np.column_stack([products[:, [0, 1, 3]], by_scale * np.exp(inputs[:, 3])])

    def phasors(self, phases: np.ndarray, rate: float) -> np.ndarray:
        """Return one colour's fields, without the pupil's amplitude."""
        unit = np.empty(phases.shape, self._precision.complex)
        width = phases.shape[-1]
        self._unit_phasors(phases.reshape(-1, width), rate, unit.reshape(-1, width))
        return unit[:, None] if self._polarisations is None else unit[:, None] * self._polarisations

    def forward(self, phasors: np.ndarray, amplitude: np.ndarray) -> np.ndarray:
        """Return the fields: the phasors times the pupil's amplitude `[y, x]`."""
        return phasors * amplitude.astype(self._precision.complex)

    def adjoint(self, phasors: np.ndarray, by_fields: np.ndarray) -> np.ndarray:
        """From a gradient by the fields, return those by the pupil as one complex `[image, y, x]`.

        The real part is the gradient by the amplitude. The imaginary part is that by the phase,
        over the amplitude and the rate.
        """
        by_fields = by_fields * phasors.conj()
        return by_fields[:, 0] if by_fields.shape[1] == 1 else by_fields.sum(axis=1)


def _mean_dipole_fields(optics: Optics, grid: PupilGrid) -> np.ndarray:
    """Return the dipole's five pupil fields `[5, y, x]`, averaged over each sample."""
    keys, total = optics.keys, np.zeros((5, *grid.shape), complex)
    offsets = (np.arange(SUBSAMPLES) - (SUBSAMPLES - 1) / 2) * grid.step / SUBSAMPLES
    indices = keys.sample_index or keys.refractive_index, keys.refractive_index
    for dy in offsets:
        for dx in offsets:
            y, x = np.meshgrid(grid.y + dy, grid.x + dx, indexing="ij")
            sines = keys.aperture_sine / np.maximum(np.hypot(y, x), 1)
            total += dipole_fields(y * sines, x * sines, *indices)
    return total / SUBSAMPLES**2
