"""The work of `trials`."""

from pathlib import Path
from typing import Any

from distpr.api.studying import trials
from distpr.cli.by_products import ByProducts
from distpr.cli.progress import Display
from distpr.parallel.failure import job
from distpr.report.study import CSV_SIGNATURE, summarize_study, write_table
from distpr.runs.outputs import input_files
from distpr.runs.problem_file import load
from distpr.studies.agenda import StudyProgress


def run_trials(
    source: Path,
    changes: dict[str, Any],
    output: Path,
    show: Display,
    *,
    figure: bool,
    **options: Any,
) -> None:
    """Run a study into `output`, print its summary, and write its table and figure."""

    def report(at: StudyProgress) -> None:
        least = f", least error {at.least_error:.3g}" if at.finished else ""
        show(at.finished, at.trials, f"{at.finished} of {at.trials} trials finished{least}")

    with job() as ranks:
        with ranks.together():
            problem = load(source, changes)
        start = changes.get("solver.start")
        study = trials(
            problem, output=output, start=start, gather=False, progress=report, **options
        )
        is_root = ranks.is_root
    show.close()
    if is_root:
        beside = ByProducts(output, input_files(problem), options["overwrite"])
        beside.summarize("Study", lambda: summarize_study(study))
        beside.write("Table", ".csv", CSV_SIGNATURE, lambda path: write_table(study, path))
        if figure:
            beside.draw()
    if study.best is None:
        raise ArithmeticError("every trial failed; the table says how")
