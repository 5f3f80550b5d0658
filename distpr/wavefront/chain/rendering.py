"""Between the model's own sampling of the pupil and the grid of a user's arrays and results."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from distpr.errors import InputError
from distpr.optics.unwrap import unwrap
from distpr.parallel.slabs import Slabs, as_slice, cut, overlap
from distpr.parallel.space import SlabSpace
from distpr.schema.stacks import Stack
from distpr.transform.planner import Planner
from distpr.wavefront.chain.chain import Estimate
from distpr.wavefront.chain.instrument import Instrument
from distpr.wavefront.chain.loading import result_grid
from distpr.wavefront.chain.stages.pupil import PupilStage
from distpr.wavefront.geometry.grid import PupilGrid, carry_remainder

BAND = 128
"""The rows that a reproducible run renders at once."""


class Polar(NamedTuple):
    """A pupil on the model's grid: its amplitude, scaled like the aperture, and its phase."""

    amplitude: np.ndarray
    phase: np.ndarray
    log_flux: float


class Renderer:
    """Turns estimates into fields on the result's grid, and such fields into model pupils.

    Fields are split in rows among the ranks. Their squares sum to the source's flux.

    `unit` is the intensity that counts as 1 in the data's units, and `flux` roughly the source's.
    """

    def __init__(self, instrument: Instrument, planner: Planner, unit: float, flux: float) -> None:
        self._instrument, self.unit, self._flux = instrument, unit, flux
        self.pupil = pupil = instrument.basis.pupil
        self.rows = Slabs(planner.comm, len(pupil.rows), ordered_sums=planner.reproducible)
        self.space = SlabSpace(self.rows, len(pupil.columns), planner.precision)

    @cached_property
    def _whole(self) -> PupilGrid:
        """The result's grid, with all its rows."""
        own = self._instrument.basis.grid
        return own if own.step == 1 / self.pupil.radius else result_grid(self.pupil)

    @cached_property
    def _grid(self) -> PupilGrid:
        """This rank's rows of the result's grid."""
        return self._whole.part(self.rows.mine)

    @cached_property
    def _stages(self) -> list[tuple[PupilStage, slice]]:
        """The pupil's stage on bands of the result's grid, and this rank's rows in each.

        Modes are summed by a product of matrices, whose rounding depends on how many rows it has.
        So a reproducible run has the same bands on any number of ranks.
        """
        instrument, mine = self._instrument, self.rows.mine
        bands = [mine]
        if self.rows.ordered_sums and mine:
            bands = [each for each in cut(range(self.rows.length), BAND) if overlap(each, mine)]
        return [
            (
                PupilStage(instrument.basis, instrument.optics, self._whole.part(band)),
                as_slice(overlap(band, mine), band.start),
            )
            for band in bands
        ]

    @property
    def aperture(self) -> np.ndarray:
        return self._grid.aperture

    def amplitude_and_phase(self, estimate: Estimate) -> tuple[np.ndarray, np.ndarray]:
        """Return this rank's rows of the pupil's amplitude, and of its phase in radians.

        The known phase of the source's depth is no aberration, and is left out.
        """
        instrument, parameters = self._instrument, self._instrument.parameters
        inputs, parts = parameters.inputs(estimate.values), []
        inputs[parameters.layout.places["depth"]] = 0
        for stage, own in self._stages:
            remainder = estimate.remainder
            if remainder is not None:
                remainder = carry_remainder(remainder, instrument.grid, stage.grid)
            amplitude, phase, _ = stage.forward(inputs[parameters.layout.pupil], remainder)
            parts.append((amplitude[own], phase[own]))
        amplitude, phase = (
            parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
        )
        flux = np.exp(inputs[parameters.layout.places["flux"]].mean())
        scale = np.sqrt(flux / self._whole.area) * self._whole.step
        return scale * abs(amplitude), (phase + np.pi * (amplitude < 0)) * (self.aperture > 0)

    def field(self, estimate: Estimate) -> np.ndarray:
        """Return this rank's rows of the pupil's complex field."""
        amplitude, phase = self.amplitude_and_phase(estimate)
        return (amplitude * np.exp(1j * phase)).astype(self.space.precision.complex)

    def read_field(self, stack: Stack) -> np.ndarray:
        """Read a stored field as a vector of `space`.

        A real array is taken for the phase. A field in other units is brought to the data's.
        """
        stack.require_shape(self.pupil.frame, {1}, "the pupil's field")
        with self.rows.comm.together():
            values = np.nan_to_num(self.pupil.read(stack, 0, self.rows.mine), posinf=0, neginf=0)
        field = self.space.new()
        if stack.is_complex:
            field[:] = values * (self.aperture > 0) / np.sqrt(self.unit)
        else:
            field[:] = self.aperture * np.exp(1j * values)
        if (ratio := self.space.inner((field, field))[0] / self._flux) == 0:
            raise InputError(f"{stack.name} is zero wherever light passes. Name another field.")
        # A field within a factor of 2 of the expected amplitude is in the data's units.
        is_scaled = stack.is_complex and 0.25 < ratio < 4
        return field if is_scaled else self.space.combine(field, (ratio**-0.5, field))

    def polar(self, field: np.ndarray) -> Polar:
        """Return a field of `space` unwrapped and on the model's grid. The field is released."""
        phase = unwrap(np.angle(field).astype(float), self.aperture > 0, self.rows)
        amplitude, phase = (
            np.concatenate(self.rows.comm.gather_all(each)) for each in (abs(field), phase)
        )
        self.space.release(field)
        flux = np.square(amplitude, dtype=float).sum()
        whole, grid = self._whole, self._instrument.grid
        relative = (
            amplitude * np.sqrt(whole.area / flux) / whole.step / np.maximum(whole.aperture, 1e-9)
        )
        return Polar(
            whole.carry(relative, grid) * grid.aperture,
            whole.carry(phase, grid),
            float(np.log(flux)),
        )
