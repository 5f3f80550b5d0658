"""A study's table, for the terminal and as CSV."""

import math
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from distpr.errors import count
from distpr.report.csv_file import write_csv
from distpr.report.summary import labelled, summarize
from distpr.results.atomic import atomically
from distpr.results.study import Study

CSV_SIGNATURE = b"method,starts,successes,"
MOST_MESSAGES = 5


def _number(value: float, form: str) -> str:
    return "-" if math.isnan(value) else format(value, form)


def _spread(row: dict[str, float], cost: str, form: str) -> str:
    """A cost's mean, with its lowest and highest value."""
    mean, low, high = (_number(row[f"{cost}_{part}"], form) for part in ("mean", "low", "high"))
    return mean if mean == "-" else f"{mean} ({low}-{high})"


def table_cells(study: Study) -> list[list[str]]:
    """The study's table as text: a header, and a row for each recipe."""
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
    """A study's table as aligned text, as `distpr trials` prints it.

    Args:
        study: what `trials` or `read_study` returned.
    """
    cells = table_cells(study)
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def summarize_study(study: Study) -> str:
    """What `distpr trials` prints: the table, the facts and the best result."""
    lines = [table(study), "", *(labelled(*each) for each in study_facts(study))]
    return "\n".join([*lines, "", summarize(study.best)] if study.best else lines)


def study_facts(study: Study) -> Iterator[tuple[str, str]]:
    """What the table does not show, as pairs of a label and a text."""
    agreement = study.agreement
    yield "Success", f"means {study.criterion}."
    yield "Costs", "are the mean (low-high) of the successes."
    yield from _failures(study)
    if agreement and agreement["distance"].size > 1:
        distances = ", ".join(f"{each:.2g}" for each in agreement["distance"][1:])
        yield "Agreement", f"the next best fields differ from the best by {distances}"
    if "correlation" in agreement and agreement["correlation"].size > 1:
        figures = ", ".join(f"{each:.3f}" for each in agreement["correlation"][1:])
        yield "Moduli", f"once aligned, correlate with the best's at {figures}"
    if study.groups:
        sizes = ", ".join(map(str, study.groups["trials"]))
        yield "Groups", f"of like objects hold {sizes} of the trials, the best group first"
    if (average := study.average) is not None:
        text = f"of the best {average.trials} resolves a period of {average.resolution:.2g} pixels"
        yield "Average", f"{text}, by its transfer function"
    yield from (("Note", note) for note in study.notes)
    if agreement:
        start, seed = (study.trials[name][agreement["trial"][0]] for name in ("start", "seed"))
        generations = study.trials.get("generation")
        if generations is not None and (generation := generations[agreement["trial"][0]]):
            yield "Best", f"start {start}, bred in generation {generation}"
        else:
            yield "Best", f"start {start}, which --seed {seed} repeats"


def _failures(study: Study) -> Iterator[tuple[str, str]]:
    trials, failed = study.trials, ~study.trials["success"]
    causes = Counter(zip(trials["method"][failed], trials["stop_reason"][failed], strict=True))
    if causes:
        text = "; ".join(f"{method}: {n} {reason}" for (method, reason), n in causes.items())
        yield "Failures", f"by stop reason. {text}"
    messages = Counter(trials["message"][trials["message"] != ""])
    for message, n in messages.most_common(MOST_MESSAGES):
        yield "Raised", f"in {count(n, 'trial')}: {message}"


def write_table(study: Study, path: Path) -> None:
    """Write the table of recipes as CSV."""
    rows = zip(*(column.tolist() for column in study.table.values()), strict=True)
    with atomically(path, overwrite=True) as draft:
        write_csv(draft, list(study.table), rows)
