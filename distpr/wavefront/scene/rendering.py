"""A scene's pupil on the result's grid, with the same bits on any number of ranks."""

from dataclasses import replace

import numpy as np

from distpr.parallel.communicator import Communicator
from distpr.parallel.slabs import as_slice
from distpr.transform.planner import Planner
from distpr.wavefront.chain.chain import Estimate
from distpr.wavefront.chain.instrument import Instrument
from distpr.wavefront.chain.rendering import Renderer


class ReproducibleRenderer(Renderer):
    """Each rank renders all rows, and keeps its own.

    Modes are summed by a product of matrices, whose rounding depends on how many rows it has.
    """

    def __init__(self, instrument: Instrument, planner: Planner, unit: float, flux: float) -> None:
        super().__init__(instrument, planner, unit, flux)
        self._alone = Renderer(instrument, replace(planner, comm=Communicator()), unit, flux)

    def amplitude_and_phase(self, estimate: Estimate) -> tuple[np.ndarray, np.ndarray]:
        (amplitude, phase), rows = self._alone.amplitude_and_phase(estimate), self.rows.mine
        return amplitude[as_slice(rows)], phase[as_slice(rows)]
