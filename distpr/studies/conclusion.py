"""From the finished trials to the study: the best result, the agreement, the table."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import NamedTuple

import numpy as np

from distpr.errors import count
from distpr.files.checkpoints import read_run
from distpr.files.ledger import Folder, Trial
from distpr.files.results import Result
from distpr.files.studies import Average, Columns, Study
from distpr.runs.solver import Solver, distance
from distpr.solvers.stopping import StopReason
from distpr.studies.design import Design
from distpr.studies.judging import AGREEING, CLOSE, FITTED, NEAR_ERROR, judge_trials
from distpr.studies.statistics import tabulate

AVERAGED = 1.25
"""The best fields are averaged if their errors are within this factor of the least, or close."""


class Comparison(NamedTuple):
    """The best trial's result, how the other best fields compare with its, and their average."""

    best: Result | None
    agreement: Columns
    average: Average | None = None


def compare_best(
    best: Sequence[Trial], design: Design, solvers: dict[str, Solver], folder: Folder
) -> Comparison:
    """Collective."""
    if not best:
        return Comparison(None, {})
    solver, first = solvers[design.label(best[0].number)], best[0]
    model, space = solver.model, solver.model.space
    run, reason = read_run(folder.kept(first.number), space), StopReason(first.stop_reason)
    x, distances, correlations = run.state.x, [0.0], [1.0]
    total, summed = space.combine(space.new(), (1, x)) if model.ambiguities else x, 1
    for trial in best[1:]:
        rival = solvers[design.label(trial.number)].model
        other = read_run(folder.kept(trial.number), rival.space).state.x
        with model.field_of(x) as field:
            distances.append(distance(rival, other, field))
        if model.ambiguities is not None:
            model.ambiguities.align(other, x)
            correlations.append(model.ambiguities.correlation(other, x))
            if trial.stop_reason in FITTED or trial.error <= AVERAGED * first.error + CLOSE:
                total, summed = space.combine(total, (1, total), (1, other)), summed + 1
        rival.space.release(other)
    solver.settings = solver.settings.changed(seed=first.seed)
    result = replace(solver.result(run, reason), method=design.label(first.number))
    columns = {
        "trial": [trial.number for trial in best],
        "start": [design.start(trial.number) for trial in best],
        "error": [trial.error for trial in best],
        "distance": distances,
    } | ({"correlation": correlations} if model.ambiguities else {})
    agreement = {name: np.array(values) for name, values in columns.items()}
    if model.ambiguities is None or summed == 1:
        return Comparison(result, agreement)
    space.combine(total, (1 / summed, total))
    prtf, resolution = model.ambiguities.transfer_function(total)
    field = model.describe(total).maps["field"]
    return Comparison(result, agreement, Average(summed, resolution, prtf, field))


def conclude(finished: dict[int, Trial], end: int, design: Design, comparison: Comparison) -> Study:
    best, agreement, average = comparison
    trials = [finished[number] for number in range(end)]
    confirmed, notes = _weigh_agreement(trials, agreement)
    success, criterion = judge_trials(trials, design.tolerance, confirmed=confirmed)
    columns = _columns(trials, design) | {"success": success}
    surplus = [finished[number] for number in sorted(finished) if number >= end]
    if end < design.trials:
        notes.append(
            f"Stopped after {count(design.start(end), 'start')}, which had enough successes."
        )
    if surplus:
        notes.append(f"Kept {count(len(surplus), 'later trial')} out of the table, under surplus/.")
    table = tabulate(columns, design.baseline)
    return Study(
        columns,
        table,
        agreement,
        _columns(surplus, design),
        criterion,
        design.baseline,
        notes,
        best,
        average,
    )


def _columns(trials: Sequence[Trial], design: Design) -> Columns:
    columns = {
        "method": np.array([design.label(trial.number) for trial in trials], str),
        "start": np.array([design.start(trial.number) for trial in trials], int),
    }
    for each in fields(Trial)[1:]:
        columns[each.name] = np.array([getattr(trial, each.name) for trial in trials], each.type)
    return columns


def _weigh_agreement(trials: Sequence[Trial], agreement: Columns) -> tuple[bool, list[str]]:
    """Whether another start confirms the best field, and a warning if one contradicts it."""
    if not agreement:
        return False, []
    errors = agreement["error"]
    fitted = np.array([trials[number].stop_reason in FITTED for number in agreement["trial"]])
    rivals = (fitted | (errors <= NEAR_ERROR * errors[0])) & (
        agreement["start"] != agreement["start"][0]
    )
    # Two fits to the same noisy data may each follow the noise in their own way.
    agrees = agreement["distance"] <= min(max(AGREEING, 2 * errors[0]), 0.5)
    if dissenters := int((rivals & ~agrees).sum()):
        warning = (
            f"The best field differs from that of {count(dissenters, 'trial')} with as good a fit, "
            f"by up to {agreement['distance'][rivals].max():.2g}: the data may not determine it."
        )
        return bool((rivals & agrees).any()), [warning]
    return bool(rivals.any()), []
