"""When a run stops, and what to tell the user about it."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Protocol, runtime_checkable

SETTLING_ITERATIONS = 5
"""The iterations that `has_settled` looks back on. More are surer, but stop a run later."""
SETTLED_SHARE = 0.99
"""A run has settled if those iterations leave more than this share of its error."""


class StopReason(StrEnum):
    """Why a run, or one stage of it, has ended."""

    TOLERANCE = "tolerance"
    DISCREPANCY = "discrepancy"
    STALLED = "stalled"
    OBJECTIVE_CHANGE = "objective_change"
    STEP_CHANGE = "step_change"
    ITERATIONS = "iterations"
    NO_DESCENT = "no_descent"
    DIRECT = "direct"
    DIVERGED = "diverged"
    UNFINISHED = "unfinished"

    @property
    def meaning(self) -> str:
        return _MEANINGS[self]


_MEANINGS = {
    StopReason.TOLERANCE: "the error fell below the tolerance",
    StopReason.STALLED: "the fit no longer improves",
    StopReason.DISCREPANCY: "the fit reached the noise, and more iterations would fit that",
    StopReason.OBJECTIVE_CHANGE: "the last step hardly changed the misfit",
    StopReason.STEP_CHANGE: "the last step hardly changed the field",
    StopReason.ITERATIONS: "the iterations ran out",
    StopReason.NO_DESCENT: "no step lowers the misfit any further",
    StopReason.DIRECT: "a direct method takes one step",
    StopReason.DIVERGED: "the iterate grew without bound",
    StopReason.UNFINISHED: "the run was interrupted, and this is its answer so far",
}


class Halt(Exception):
    """Raised by a method that can go no further."""

    def __init__(self, reason: StopReason) -> None:
        self.reason = reason


@runtime_checkable
class Flawed(Protocol):
    """A task whose model may leave more than the noise."""

    def has_given_out(self, errors: Sequence[float]) -> bool:
        """Whether a run with these errors now fits only the model's flaws."""


@dataclass(frozen=True)
class StopRules:
    """The limits at which a run stops. A tolerance of zero turns every early stop off.

    A method has stalled when `patience` iterations have lowered its best value by less than the
    fraction `stall`. The two changes are Li and Zhou's TolFun and TolX, for descent methods.
    """

    iterations: int
    tolerance: float
    stall: float = 1e-4
    patience: int = 20
    objective_change: float = 1e-12
    step_change: float = 1e-12

    def small_change(self, values: Sequence[float], stride: float) -> StopReason | None:
        """Return the reason to stop if the last step hardly changed the value or the iterate."""
        if self.tolerance == 0 or len(values) < 2:
            return None
        if values[-2] - values[-1] < self.objective_change * abs(values[-2]):
            return StopReason.OBJECTIVE_CHANGE
        return StopReason.STEP_CHANGE if stride < self.step_change else None

    def has_stalled(self, best_values: Sequence[float]) -> bool:
        if self.tolerance == 0 or len(best_values) <= self.patience:
            return False
        earlier, latest = best_values[-1 - self.patience], best_values[-1]
        return earlier - latest < self.stall * abs(earlier)


def has_settled(errors: Sequence[float]) -> bool:
    """Whether the last few iterations have hardly lowered the error."""
    if len(errors) <= SETTLING_ITERATIONS:
        return False
    return min(errors[-SETTLING_ITERATIONS:]) > SETTLED_SHARE * errors[-1 - SETTLING_ITERATIONS]
