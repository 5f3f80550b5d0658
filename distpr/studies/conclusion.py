"""From the finished trials and the comparison of the best to the study: successes and tables."""

from collections.abc import Sequence
from dataclasses import fields

import numpy as np

from distpr.errors import count
from distpr.fitting.verdict import POOR
from distpr.results.ledger import Trial
from distpr.results.study import Columns, Study
from distpr.studies.comparison import Comparison
from distpr.studies.design import Design
from distpr.studies.judging import (
    AGREEING,
    DISAGREEING,
    FITTED,
    NEAR_ERROR,
    judge_by_group,
    judge_trials,
)
from distpr.studies.statistics import tabulate


def conclude(finished: dict[int, Trial], end: int, design: Design, comparison: Comparison) -> Study:
    """Judge the trials numbered under `end`, and assemble the study's tables and notes."""
    trials, group_of = [finished[number] for number in range(end)], comparison.group_of
    columns = _columns(trials, design)
    confirmed, notes = _weigh_agreement(trials, {} if group_of else comparison.agreement, design)
    judgement = judge_trials(trials, design.tolerance, confirmed=confirmed)
    if group_of and comparison.best is not None:
        columns["group"] = np.array([group_of.get(number, -1) for number in range(end)])
        if design.tolerance is None and np.isnan(columns["truth_error"]).all():
            is_usable = comparison.best.verdict != POOR
            judgement = judge_by_group(trials, columns["group"], is_usable=is_usable)
    columns["success"] = judgement.success
    surplus = [finished[number] for number in sorted(finished) if number >= end]
    if end < design.trials:
        notes.append(
            f"Stopped after {count(design.start(end), 'start')}, which had enough successes."
        )
    if surplus:
        notes.append(f"Kept {count(len(surplus), 'later trial')} out of the table, under surplus/.")
    if design.generations > 1:
        notes.append(_of_generations(columns))
    return Study(
        trials=columns,
        table=tabulate(columns, design.baseline),
        agreement=comparison.agreement,
        surplus=_columns(surplus, design),
        criterion=judgement.criterion,
        baseline=design.baseline,
        notes=notes,
        best=comparison.best,
        average=comparison.average,
        groups=_groups(trials, group_of),
        pictures=comparison.pictures,
    )


def _columns(trials: Sequence[Trial], design: Design) -> Columns:
    """Return the table that has a row for each trial."""
    columns = {
        "method": np.array([design.label(trial.number) for trial in trials], str),
        "start": np.array([design.start(trial.number) for trial in trials], int),
    }
    if design.generations > 1:
        columns["generation"] = np.array([design.generation(each.number) for each in trials], int)
    for each in fields(Trial)[1:]:
        columns[each.name] = np.array([getattr(trial, each.name) for trial in trials], each.type)
    if np.isnan(columns["cost"]).all():
        del columns["cost"]
    return columns


def _groups(trials: Sequence[Trial], group_of: dict[int, int]) -> Columns:
    """Return the table that has a row for each group: its best trial, its size and its error.

    `group_of` is in the order of the ranking, so the first member of a group is its best.
    """
    members: dict[int, list[int]] = {}
    for number, group in group_of.items():
        members.setdefault(group, []).append(number)
    columns = {
        "trial": [each[0] for each in members.values()],
        "trials": [len(each) for each in members.values()],
        "error": [trials[each[0]].error for each in members.values()],
    }
    return {name: np.array(values) for name, values in columns.items() if values}


def _of_generations(columns: Columns) -> str:
    """Return a note on the successes of each generation."""
    successes = np.bincount(columns["generation"], columns["success"]).astype(int)
    return (
        f"The generations had {', '.join(map(str, successes))} successes. Bred starts are not "
        "independent, so only the first shows how often a random start succeeds."
    )


def _weigh_agreement(
    trials: Sequence[Trial], agreement: Columns, design: Design
) -> tuple[bool, list[str]]:
    """Whether another start confirms the best field, and a warning if one contradicts it."""
    if not agreement:
        return False, []
    errors = agreement["error"]
    fitted = np.array([trials[number].stop_reason in FITTED for number in agreement["trial"]])
    fits_as_well = fitted | (errors <= NEAR_ERROR * errors[0])
    is_another_start = agreement["start"] != agreement["start"][0]
    rivals = fits_as_well & is_another_start
    if design.generations > 1:  # The best may all descend from one start.
        first = [
            each
            for each in trials[: design.trials_per_generation]
            if each.error <= NEAR_ERROR * errors[0]
        ]
        rivals &= len({design.start(each.number) for each in first}) >= 2
    # Two fits to the same noisy data may each follow the noise in their own way.
    agrees = agreement["distance"] <= min(max(AGREEING, 2 * errors[0]), DISAGREEING)
    if dissenters := int((rivals & ~agrees).sum()):
        warning = (
            f"The best field differs from that of {count(dissenters, 'trial')} with as good a fit, "
            f"by up to {agreement['distance'][rivals].max():.2g}: the data may not determine it."
        )
        return bool((rivals & agrees).any()), [warning]
    return bool(rivals.any()), []
