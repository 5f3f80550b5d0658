"""Which trials count as successes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distpr.files.ledger import Trial

NEAR_ERROR = 1.05
"""A trial fits as well as the best if its error is within this factor."""
NEAR_COST = 1.25
"""The same for a cost, which varies by one step in the area of a support."""
NEAR_TRUTH, CLOSE, LOST = 1.25, 0.01, 0.7
"""The same for the distance from the truth. Under `CLOSE` it is near, and over `LOST` not."""
AGREEING = 0.1
"""The distance within which two fields are the same answer, unless noise explains more."""
FITTED = ("tolerance", "discrepancy")
"""The stop reasons that say the data is fitted as closely as it can be."""


class Judgement(NamedTuple):
    success: np.ndarray
    criterion: str


def judge_trials(trials: Sequence[Trial], tolerance: float | None, *, confirmed: bool) -> Judgement:
    """`confirmed` says whether a second start has found the best start's field."""
    errors = np.array([trial.error for trial in trials])
    distances = np.array([trial.truth_error for trial in trials])
    if tolerance is not None:
        return Judgement(errors < tolerance, f"an error under {tolerance:g}")
    if np.isfinite(distances).any():
        limit = min(LOST, max(CLOSE, NEAR_TRUTH * np.nanmin(distances)))
        return Judgement(distances <= limit, f"a field within {limit:.3g} of the truth")
    fitted = np.array([trial.stop_reason in FITTED for trial in trials], bool)
    if confirmed and np.isfinite(errors).any():
        limit = max([NEAR_ERROR * np.nanmin(errors), *errors[fitted]])
        text = f"an error of at most {limit:.3g}, like that of the best starts, whose fields agree"
        return Judgement(errors <= limit, text)
    return Judgement(fitted, "fitting the data fully, since no second start found the best field")


def judge_by_group(trials: Sequence[Trial], groups: np.ndarray, *, is_usable: bool) -> Judgement:
    """For answers that were grouped. One beyond the kept ones, in group -1, goes by its rank."""
    text = "the same object as the best trial's"
    if not is_usable:
        return Judgement(np.zeros(len(trials), bool), f"{text}, but that one is poor")
    ranks = np.array([trial.rank for trial in trials])
    is_near = ranks <= NEAR_COST * ranks[groups == 0].min()
    return Judgement((groups == 0) | ((groups < 0) & is_near), text)


def has_enough(trials: Sequence[Trial], tolerance: float | None, wanted: int) -> bool:
    """For stopping early. Fields are compared only at the end, so two like errors must do here."""
    costs = np.array([trial.cost for trial in trials])
    has_truth = any(np.isfinite(trial.truth_error) for trial in trials)
    if np.isfinite(costs).any() and tolerance is None and not has_truth:
        return bool(np.sum(costs <= NEAR_COST * np.nanmin(costs)) >= max(2, wanted))
    alike = judge_trials(trials, tolerance, confirmed=True).success.sum() >= 2
    return bool(judge_trials(trials, tolerance, confirmed=alike).success.sum() >= wanted)
