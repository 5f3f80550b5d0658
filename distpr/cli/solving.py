"""The work of `solve` and `demo`."""

import math
from contextlib import ExitStack
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from distpr.api.solving import Progress, solve
from distpr.cli.by_products import ByProducts
from distpr.cli.painter import painter, prepare_drawing
from distpr.cli.progress import Display, Show, progress_display
from distpr.contest.dealing import in_spare_time
from distpr.parallel.failure import job
from distpr.parallel.threads import usable_threads
from distpr.parallel.world import is_spoken_for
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
    show: Display,
    *,
    overwrite: bool,
    figure: bool,
    resume: bool = False,
    so_far: Path | None = None,
) -> None:
    """Solve the problem in `source` into `output`, print the summary, and draw the figure.

    With `so_far`, that file gets the answer in the checkpoint of `output` instead.
    """
    with ExitStack() as held:
        with job() as ranks:
            is_root, has_spare_core = ranks.is_root, usable_threads(ranks) > 1
            draws_apart = figure and has_spare_core and ranks.size == 1
            draw = held.enter_context(painter(apart=draws_apart))
            if figure and is_root and not draws_apart:
                held.enter_context(in_spare_time(prepare_drawing))
            with ranks.together():
                problem = load(source, changes)
            beside = ByProducts(so_far or output, input_files(problem), overwrite)
            result = _solve(
                problem, output, show, overwrite=overwrite, resume=resume, so_far=so_far
            )
        show.close()
        if is_root:
            beside.summarize("Result", partial(summarize, result))
            del result, problem
            if figure:
                beside.draw(draw)


def _solve(problem: Problem, output: Path, show: Show, **options: Any) -> Result:
    """Solve the problem, showing progress."""

    def report(at: Progress) -> None:
        error = f", error {at.error:.3g}" if math.isfinite(at.error) else ""
        show(at.iteration, at.most_iterations, f"{at.method}: iteration {at.iteration}{error}")

    with watching_milestones(partial(show, 0, None)):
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
    changes = {"solver.truth": chosen / "truth.h5"}
    with progress_display(visible=not is_spoken_for()) as show:
        run_solve(problem, changes, output, show, overwrite=overwrite, figure=True)


def _default_folder(overwrite: bool) -> Path:
    """Return distpr-demo, or if that must be kept, the first free one of distpr-demo-2, ..."""
    folders = (Path("distpr-demo" + (f"-{n}" if n > 1 else "")) for n in count(1))
    return next(folder for folder in folders if overwrite or not folder.exists())
