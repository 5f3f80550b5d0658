"""The work of `solve` and `demo`."""

import math
from collections.abc import Callable
from itertools import count
from pathlib import Path
from typing import Any

from distpr.api.solving import Progress, solve
from distpr.cli.progress import progress_display
from distpr.files.atomic import require_writable
from distpr.files.problem_file import load
from distpr.parallel.failure import job
from distpr.report.summary import labelled, summarize


def run_solve(
    source: Path,
    changes: dict[str, Any],
    output: Path,
    *,
    overwrite: bool,
    figure: bool,
    resume: bool = False,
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
                problem,
                output=output,
                overwrite=overwrite,
                resume=resume,
                gather=False,
                progress=report,
            )
        is_root = ranks.is_root
    if is_root:
        print(summarize(result), labelled("Result", str(output)), sep="\n", flush=True)
        del result
        if figure:
            draw_beside(output, overwrite)


def draw_beside(output: Path, overwrite: bool) -> None:
    from distpr.report.figure import PNG_SIGNATURE, draw

    write_beside(
        output, "Figure", ".png", PNG_SIGNATURE, lambda path: draw(output, path), overwrite
    )


def write_beside(
    output: Path,
    label: str,
    suffix: str,
    signature: bytes,
    write: Callable[[Path], None],
    overwrite: bool,
) -> None:
    """Write a by-product, unless that would replace a file that lacks distpr's signature."""
    path = output.with_suffix(suffix * 2 if output.suffix == suffix else suffix)
    if path.exists() and not (path.is_file() and (overwrite or signature in _head(path))):
        print(labelled(label, f"not written, because distpr did not make the existing {path}"))
    else:
        write(path)
        print(labelled(label, str(path)))


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(512)


def run_demo(folder: Path | None, *, overwrite: bool) -> None:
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
    """A second demo goes beside the first."""
    folders = (Path("distpr-demo" + (f"-{n}" if n > 1 else "")) for n in count(1))
    return next(folder for folder in folders if overwrite or not folder.exists())
