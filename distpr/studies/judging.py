"""Which trials count as successes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distpr.results.ledger import Trial

NEAR_ERROR = 1.05
"""A trial fits as well as the best if its error is within this factor."""
NEAR_COST = 1.25
"""A cost is as good as the best within this factor: it varies by one step in a support's area."""
NEAR_TRUTH = 1.25
"""A trial succeeds if its distance from the truth is within this factor of the least."""
SURELY_NEAR_TRUTH = 0.01
"""A relative distance from the truth that always succeeds."""
FAR_FROM_TRUTH = 0.7
"""A relative distance from the truth beyond which not even the best trial succeeds."""
AGREEING = 0.1
"""The distance within which two fields are the same answer, unless noise explains more."""
DISAGREEING = 0.5
"""The distance beyond which two fields are different answers, whatever the noise."""
FITTED = ("tolerance", "discrepancy")
"""The stop reasons that say the data is fitted as closely as it can be."""


class Judgement(NamedTuple):
    """Whether each trial has succeeded, and the criterion in words."""

    success: np.ndarray
    criterion: str


def judge_trials(trials: Sequence[Trial], tolerance: float | None, *, confirmed: bool) -> Judgement:
    """Judge by the tolerance, or else by the truth, or else by how well the trials fit.

    `confirmed` says whether a second start has found the best start's field.
    """
    errors = np.array([trial.error for trial in trials])
    distances = np.array([trial.truth_error for trial in trials])
    if tolerance is not None:
        return Judgement(errors < tolerance, f"an error under {tolerance:g}")
    if np.isfinite(distances).any():
        limit = min(FAR_FROM_TRUTH, max(SURELY_NEAR_TRUTH, NEAR_TRUTH * np.nanmin(distances)))
        return Judgement(distances <= limit, f"a field within {limit:.3g} of the truth")
    fitted = np.array([trial.stop_reason in FITTED for trial in trials], bool)
    if confirmed and np.isfinite(errors).any():
        limit = max([NEAR_ERROR * np.nanmin(errors), *errors[fitted]])
        text = f"an error of at most {limit:.3g}, like that of the best starts, whose fields agree"
        return Judgement(errors <= limit, text)
    return Judgement(fitted, "fitting the data fully, since no second start found the best field")


def judge_by_group(trials: Sequence[Trial], groups: np.ndarray, *, is_usable: bool) -> Judgement:
    """Judge answers that were grouped: those in the best one's group succeed.

    An answer that was not kept is in group -1, and goes by its `Trial.rank`.
    """
    text = "the same object as the best trial's"
    if not is_usable:
        return Judgement(np.zeros(len(trials), bool), f"{text}, but that one is poor")
    ranks = np.array([trial.rank for trial in trials])
    is_near = ranks <= NEAR_COST * ranks[groups == 0].min()
    return Judgement((groups == 0) | ((groups < 0) & is_near), text)


def has_enough(trials: Sequence[Trial], tolerance: float | None, wanted: int) -> bool:
    """Whether `wanted` trials have succeeded, so that the study may stop early.

    Fields are compared only at the end, so here two like errors must do as a confirmation.
    """
    costs = np.array([trial.cost for trial in trials])
    has_truth = any(np.isfinite(trial.truth_error) for trial in trials)
    is_judged_by_cost = np.isfinite(costs).any() and tolerance is None and not has_truth
    if is_judged_by_cost:
        return bool(np.sum(costs <= NEAR_COST * np.nanmin(costs)) >= max(2, wanted))
    alike = judge_trials(trials, tolerance, confirmed=True).success.sum() >= 2
    return bool(judge_trials(trials, tolerance, confirmed=alike).success.sum() >= wanted)
