"""A study's table, for the terminal and as CSV."""

import csv
import math
from collections import Counter
from pathlib import Path

from distpr.errors import count
from distpr.files.atomic import atomically
from distpr.files.studies import Study
from distpr.report.summary import labelled, summarize

CSV_SIGNATURE = b"method,starts,successes,"
MOST_MESSAGES = 5


def _number(value: float, form: str) -> str:
    return "-" if math.isnan(value) else format(value, form)


def _spread(row: dict[str, float], cost: str, form: str) -> str:
    mean, low, high = (_number(row[f"{cost}_{part}"], form) for part in ("mean", "low", "high"))
    return mean if mean == "-" else f"{mean} ({low}-{high})"


def table_cells(study: Study) -> list[list[str]]:
    """With a header row."""
    compared = len(study.table["method"]) > 1
    header = ["method", "success", "95% interval", "50% by", "iterations", "FFTs", "seconds"]
    cells = [header + [f"relative to {study.baseline}"] * compared]
    for values in zip(*study.table.values(), strict=True):
        row = dict(zip(study.table, values, strict=True))
        ratios = (
            _number(row[f"{cost}_relative"], ".2f") for cost in ("iterations", "ffts", "seconds")
        )
        cells.append(
            [
                row["method"],
                f"{row['successes']}/{row['starts']}",
                f"{row['rate_low']:.0%}-{row['rate_high']:.0%}",
                _number(row["iterations_for_half"], ".0f"),
                _spread(row, "iterations", ".0f"),
                _spread(row, "ffts", ".0f"),
                _spread(row, "seconds", ".2f"),
                *[" / ".join(ratios)] * compared,
            ]
        )
    return cells


def table(study: Study) -> str:
    """The study's table as aligned text, as `distpr trials` prints it."""
    cells = table_cells(study)
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def summarize_study(study: Study) -> str:
    lines = [table(study), "", labelled("Success", f"means {study.criterion}.")]
    lines.append(labelled("Costs", "are the mean (low-high) of the successes."))
    lines += _failures(study)
    if study.agreement and study.agreement["distance"].size > 1:
        distances = ", ".join(f"{each:.2g}" for each in study.agreement["distance"][1:])
        lines.append(
            labelled("Agreement", f"the next best fields differ from the best by {distances}")
        )
    if "correlation" in study.agreement and study.agreement["correlation"].size > 1:
        figures = ", ".join(f"{each:.3f}" for each in study.agreement["correlation"][1:])
        lines.append(labelled("Moduli", f"once aligned, correlate with the best's at {figures}"))
    if (average := study.average) is not None:
        text = f"of the best {average.trials} resolves a period of {average.resolution:.2g} pixels"
        lines.append(labelled("Average", f"{text}, by its transfer function"))
    lines += [labelled("Note", note) for note in study.notes]
    if study.best is not None:
        row = study.agreement["trial"][0]
        title = (
            f"start {study.trials['start'][row]}, which --seed {study.trials['seed'][row]} repeats"
        )
        lines += ["", labelled("Best", title), summarize(study.best)]
    return "\n".join(lines)


def _failures(study: Study) -> list[str]:
    trials, failed = study.trials, ~study.trials["success"]
    causes = Counter(zip(trials["method"][failed], trials["stop_reason"][failed], strict=True))
    lines = []
    if causes:
        text = "; ".join(f"{method}: {n} {reason}" for (method, reason), n in causes.items())
        lines.append(labelled("Failures", f"by stop reason. {text}"))
    for message, n in Counter(trials["message"][trials["message"] != ""]).most_common(
        MOST_MESSAGES
    ):
        lines.append(labelled("Raised", f"in {count(n, 'trial')}: {message}"))
    return lines


def write_table(study: Study, path: Path) -> None:
    """An empty cell is a figure that does not exist, such as the mean of no successes."""
    with (
        atomically(path, overwrite=True) as draft,
        draft.open("w", newline="", encoding="utf-8") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(study.table)
        for row in zip(*(column.tolist() for column in study.table.values()), strict=True):
            writer.writerow("" if value != value else value for value in row)
