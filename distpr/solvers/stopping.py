"""When a run stops, and what to tell the user about it."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum


class StopReason(StrEnum):
    TOLERANCE = "tolerance"
    STALLED = "stalled"
    ITERATIONS = "iterations"
    NO_DESCENT = "no_descent"
    DIVERGED = "diverged"

    @property
    def meaning(self) -> str:
        return _MEANINGS[self]


_MEANINGS = {
    StopReason.TOLERANCE: "the error fell below the tolerance",
    StopReason.STALLED: "the fit no longer improves",
    StopReason.ITERATIONS: "the iterations ran out",
    StopReason.NO_DESCENT: "no step lowers the misfit any further",
    StopReason.DIVERGED: "the iterate grew without bound",
}


class Halt(Exception):
    """A method can go no further."""

    def __init__(self, reason: StopReason) -> None:
        self.reason = reason


@dataclass(frozen=True)
class StopRules:
    """A tolerance of zero turns every early stop off.

    A method has stalled when `patience` iterations have lowered its best value by less than the
    fraction `stall`.
    """

    iterations: int
    tolerance: float
    stall: float = 1e-4
    patience: int = 20

    def has_stalled(self, best_values: Sequence[float]) -> bool:
        if self.tolerance == 0 or len(best_values) <= self.patience:
            return False
        earlier, latest = best_values[-1 - self.patience], best_values[-1]
        return earlier - latest < self.stall * abs(earlier)
