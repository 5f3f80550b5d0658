"""Ending a fit that has nothing left to gain but the errors of its model."""

from collections.abc import Sequence
from dataclasses import dataclass

from distpr.fitting.fit import FitTask

PATIENCE = 20
"""The iterations over which the gain is taken."""
LEAST_GAIN = 0.05
"""The share of the error that they must remove. At that pace it would take 270 to halve it."""


@dataclass(frozen=True)
class FlawedTask(FitTask):
    """A fit that may never reach the noise. Implements `solvers.stopping.Flawed`.

    Attributes:
        sound_error: the greatest error of a good fit. Under it a run goes on, since the slow
            changes of the phase gain the misfit little.
    """

    sound_error: float = 0.0

    def has_given_out(self, errors: Sequence[float]) -> bool:
        if len(errors) <= PATIENCE or errors[-1] <= self.sound_error:
            return False
        return errors[-1] > (1 - LEAST_GAIN) * errors[-1 - PATIENCE]
