"""The work of `solve` and `demo`."""

import math
from contextlib import ExitStack
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from distpr.api.solving import Progress, solve
from distpr.cli.by_products import ByProducts
from distpr.cli.painter import painter
from distpr.cli.progress import progress_display
from distpr.parallel.communicator import Communicator
from distpr.parallel.failure import job
from distpr.parallel.threads import usable_threads
from distpr.report.summary import labelled, summarize
from distpr.results.atomic import require_writable
from distpr.results.result import Result
from distpr.runs.outputs import input_files
from distpr.runs.problem_file import load
from distpr.schema.problem import Problem
from distpr.solvers.milestones import watching_milestones


def run_solve(
    source: Path,
    changes: dict[str, Any],
    output: Path,
    *,
    overwrite: bool,
    figure: bool,
    resume: bool = False,
) -> None:
    """Solve the problem in `source` into `output`, print the summary, and draw the figure."""
    with ExitStack() as held:
        with job() as ranks:
            is_root, has_spare_core = ranks.is_root, usable_threads(ranks) > 1
            draws_apart = figure and has_spare_core and ranks.size == 1
            draw = held.enter_context(painter(apart=draws_apart))
            with ranks.together():
                problem = load(source, changes)
            beside = ByProducts(output, input_files(problem), overwrite)
            result = _solve(problem, ranks, output, overwrite=overwrite, resume=resume)
        if is_root:
            beside.summarize("Result", partial(summarize, result))
            del result, problem
            if figure:
                beside.draw(draw)


def _solve(problem: Problem, ranks: Communicator, output: Path, **options: Any) -> Result:
    """Solve the problem, showing progress."""
    with progress_display(visible=ranks.is_root) as show:

        def report(at: Progress) -> None:
            error = f", error {at.error:.3g}" if math.isfinite(at.error) else ""
            show(at.iteration, at.most_iterations, f"{at.method}: iteration {at.iteration}{error}")

        def report_step(text: str) -> None:
            if ranks.is_root:
                show(0, None, f"auto: {text}")

        with watching_milestones(report_step):
            return solve(problem, output=output, gather=False, progress=report, **options)


def run_demo(folder: Path | None, *, overwrite: bool) -> None:
    """Simulate the seven-segment telescope into a folder, and solve it there."""
    from distpr.api.simulating import simulate

    with job() as ranks:
        chosen = folder or ranks.on_root(lambda: _default_folder(overwrite))
        output = chosen / "result.h5"
        ranks.on_root(lambda: require_writable(output, overwrite=overwrite))
    problem = simulate("seven-segment", chosen, overwrite=overwrite)
    print(labelled("Simulated", f"a seven-segment telescope: {problem}"), flush=True)
    run_solve(
        problem, {"solver.truth": chosen / "truth.h5"}, output, overwrite=overwrite, figure=True
    )


def _default_folder(overwrite: bool) -> Path:
    """Return distpr-demo, or if that must be kept, the first free one of distpr-demo-2, ..."""
    folders = (Path("distpr-demo" + (f"-{n}" if n > 1 else "")) for n in count(1))
    return next(folder for folder in folders if overwrite or not folder.exists())
