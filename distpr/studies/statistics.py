"""A study's table: how often each recipe succeeds, and at what cost."""

import numpy as np

from distpr.results.study import Columns

COSTS = ("iterations", "ffts", "seconds")
FAILURES = ("diverged", "failed")
Z = 1.959964
"""The standard deviations of a normal distribution that enclose 95% of it."""


def wilson_interval(successes: int, trials: int) -> tuple[float, float]:
    """Return Wilson's 95% confidence interval for the rate of success.

    Unlike the normal approximation, it stays sound when no trial succeeds, or all do.
    """
    centre = successes + Z**2 / 2
    half = Z * np.sqrt(successes * (trials - successes) / trials + Z**2 / 4)
    return max(0.0, (centre - half) / (trials + Z**2)), min(1.0, (centre + half) / (trials + Z**2))


def iterations_for_half(iterations: np.ndarray, success: np.ndarray) -> float:
    """Return the iterations within which half of the starts succeeded, or NaN if fewer did."""
    needed, ordered = -(-success.size // 2), np.sort(iterations[success])
    return float(ordered[needed - 1]) if ordered.size >= needed else np.nan


def tabulate(trials: Columns, baseline: str) -> Columns:
    """Return the table with a row for each recipe, and its costs relative to the baseline's."""
    labels = list(dict.fromkeys(trials["method"]))
    rows = [
        _row({name: each[trials["method"] == label] for name, each in trials.items()})
        for label in labels
    ]
    table = {"method": np.array(labels)} | {
        name: np.array([row[name] for row in rows]) for name in rows[0]
    }
    with np.errstate(all="ignore"):
        for cost in COSTS:
            means = table[f"{cost}_mean"]
            table[f"{cost}_relative"] = means / means[labels.index(baseline)]
    return table


def _row(trials: Columns) -> dict[str, float]:
    """Return one recipe's statistics.

    Costs are those of the successes: a failure's is only where it was cut off.
    """
    success = trials["success"]
    low, high = wilson_interval(int(success.sum()), success.size)
    row = {
        "starts": success.size,
        "successes": success.sum(),
        "broken": np.isin(trials["stop_reason"], FAILURES).sum(),
        "rate": success.mean(),
        "rate_low": low,
        "rate_high": high,
        "iterations_for_half": iterations_for_half(trials["iterations"], success),
    }
    for cost in COSTS:
        values = trials[cost][success].astype(float) if success.any() else np.array([np.nan])
        row |= {
            f"{cost}_mean": values.mean(),
            f"{cost}_low": values.min(),
            f"{cost}_high": values.max(),
        }
    return row
