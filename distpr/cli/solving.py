"""The work of `solve` and `demo`."""

import math
from collections.abc import Callable
from itertools import count
from pathlib import Path
from typing import Any

from distpr.api.simulating import simulate
from distpr.api.solving import Progress, solve
from distpr.cli.progress import progress_display
from distpr.files.atomic import require_writable
from distpr.files.problem_file import load
from distpr.parallel.failure import job
from distpr.report.summary import labelled, summarize


def run_solve(
    source: Path, changes: dict[str, Any], output: Path, *, overwrite: bool, figure: bool
) -> None:
    with job() as ranks:
        with ranks.together():
            problem = load(source, changes)
        with progress_display(visible=ranks.is_root) as show:

            def report(at: Progress) -> None:
                error = f", error {at.error:.3g}" if math.isfinite(at.error) else ""
                show(
                    at.iteration,
                    at.most_iterations,
                    f"{at.method}: iteration {at.iteration}{error}",
                )

            result = solve(
                problem, output=output, overwrite=overwrite, gather=False, progress=report
            )
        is_root = ranks.is_root
    if is_root:
        print(summarize(result), labelled("Result", str(output)), sep="\n", flush=True)
        del result
        if figure:
            from distpr.report.figure import draw

            draw_beside(output, draw, overwrite=overwrite)


def draw_beside(output: Path, draw: Callable[[Path, Path], None], *, overwrite: bool) -> None:
    from distpr.report.figure import is_our_figure

    picture = output.with_suffix(".figure.png" if output.suffix == ".png" else ".png")
    if picture.exists() and not (picture.is_file() and (overwrite or is_our_figure(picture))):
        print(labelled("Figure", f"not drawn, because distpr did not make the existing {picture}"))
    else:
        draw(output, picture)
        print(labelled("Figure", str(picture)))


def run_demo(folder: Path | None, *, overwrite: bool) -> None:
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
    """A second demo goes beside the first."""
    folders = (Path("distpr-demo" + (f"-{n}" if n > 1 else "")) for n in count(1))
    return next(folder for folder in folders if overwrite or not folder.exists())
