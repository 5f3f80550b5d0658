"""The subcommands and their arguments. Their work is imported late, so that `--help` is quick."""

import warnings
from functools import partial
from pathlib import Path
from typing import Any

import click

from distpr.cli.flags import METHOD, PROBLEM_FLAGS, SOLVER_FLAGS, changes_from, with_flags
from distpr.cli.progress import progress_display
from distpr.cli.streams import require_printed
from distpr.errors import describe_shape
from distpr.parallel.signals import listening
from distpr.parallel.world import is_spoken_for
from distpr.version import __version__

PATH = click.Path(path_type=Path, readable=False)
overwrite_flag = click.option("--overwrite", is_flag=True, help="Replace existing output.")
resume_flag = click.option("--resume", is_flag=True, help="Continue from the checkpoint, if any.")
plugin_flag = click.option(
    "--plugin",
    "plugins",
    type=PATH,
    multiple=True,
    metavar="FILE",
    help="A Python file that registers a method or a misfit.",
)
figure_flag = click.option(
    "--figure/--no-figure", default=True, help="Draw a .png beside the output."
)


def _load_plugins(paths: list[Path], output: Path | None = None) -> None:
    from distpr.api.extending import load_plugin
    from distpr.parallel.failure import job
    from distpr.results.protection import require_no_input

    if paths:
        with job() as ranks, ranks.together():
            if output is not None:
                require_no_input(output, paths)
            for path in paths:
                load_plugin(path)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="distpr")
def commands() -> None:
    """Phase retrieval on MPI. Under mpirun or srun, the grid is split over the ranks."""


@commands.command()
@click.option("-o", "--output", type=PATH, metavar="DIR", help="distpr-demo by default.")
@overwrite_flag
def demo(output: Path | None, overwrite: bool) -> None:
    """Simulate a seven-segment telescope, solve it, and draw the result."""
    from distpr.cli.solving import run_demo

    run_demo(output, overwrite=overwrite)


@commands.command()
@click.argument("scene")
@click.option("-o", "--output", type=PATH, required=True, metavar="DIR", help="Where the files go.")
@click.option("--size", type=int, metavar="N", help="The grid's width in pixels.")
@click.option(
    "--noise", default="none", metavar="KIND", help="none, gaussian, filtered-gaussian or poisson."
)
@click.option("--snr", type=float, default=40.0, metavar="DB", help="Of the noise; 40 by default.")
@click.option("--seed", type=int, default=0, metavar="S", help="Of the noise.")
@overwrite_flag
def simulate(scene: str, output: Path, **options: Any) -> None:
    """Write a scene's problem file, images and truth.

    SCENE is bead, star or granulation, which are a microscope and two telescopes; seven-segment,
    annular, von-karman or eighteen-segment, which are bare wavefronts; specks, bar-chart or
    binned-bar-chart, which are holograms; or cells, tiles, clouds or crystal, which are diffraction
    patterns, the last in 3-D.
    """
    from distpr.api.simulating import simulate

    problem = simulate(scene, output, **options)
    print(f"Wrote {problem}, its arrays and {output / 'truth.h5'}.")


@commands.command()
@click.argument("problem", type=PATH)
@click.option(
    "-o", "--output", type=PATH, default="result.h5", metavar="FILE", help="result.h5 by default."
)
@overwrite_flag
@resume_flag
@plugin_flag
@figure_flag
@click.option(
    "--so-far", type=PATH, metavar="FILE", help="Only write the checkpoint's answer to this file."
)
@click.option("--dry-run", is_flag=True, help="Only print the memory needed, and a layout.")
@with_flags(METHOD, *SOLVER_FLAGS, *PROBLEM_FLAGS)
def solve(
    problem: Path,
    output: Path,
    overwrite: bool,
    resume: bool,
    figure: bool,
    so_far: Path | None,
    dry_run: bool,
    plugins: list[Path],
    assignments: list[str],
    **flags: Any,
) -> None:
    """Recover the field from its images.

    PROBLEM is a problem file, or a file of images that the flags describe.
    """
    if dry_run:
        from distpr.cli.forecasting import run_forecast

        _load_plugins(plugins)
        run_forecast(problem, changes_from(assignments, flags))
        require_printed()
        return
    # Both from the start: an early signal also ends in status 75, and the imports take a while.
    with listening(), progress_display(visible=not is_spoken_for()) as show:
        from distpr.cli.solving import run_solve

        _load_plugins(plugins, so_far or output)
        changes = changes_from(assignments, flags)
        run_solve(
            problem,
            changes,
            output,
            show,
            overwrite=overwrite,
            figure=figure,
            resume=resume,
            so_far=so_far,
        )


@commands.command()
@click.argument("problem", type=PATH)
@click.option(
    "-o", "--output", type=PATH, default="study.h5", metavar="FILE", help="study.h5 by default."
)
@click.option("--starts", type=int, required=True, metavar="K", help="How many random starts.")
@click.option(
    "--method",
    multiple=True,
    metavar="RECIPE",
    help="Repeat it to compare recipes, like ELS=steepest[weights=adaptive].",
)
@click.option("--ranks-per-trial", type=int, metavar="R", help="By default from grid and memory.")
@click.option("--until-successes", type=int, metavar="K", help="Stop once this many succeeded.")
@click.option(
    "--generations", type=int, default=1, metavar="G", help="Rounds of starts, bred from the best."
)
@click.option("--baseline", metavar="RECIPE", help="For relative costs; the first by default.")
@overwrite_flag
@resume_flag
@plugin_flag
@figure_flag
@with_flags(*SOLVER_FLAGS, *PROBLEM_FLAGS)
def trials(problem: Path, output: Path, assignments: list[str], **options: Any) -> None:
    """Solve from many random starts, and compare methods.

    Groups of ranks take the trials in turn. The table also goes into a .csv beside the output.
    """
    flags = {flag.argument: options.pop(flag.argument) for flag in (*SOLVER_FLAGS, *PROBLEM_FLAGS)}
    with listening(), progress_display(visible=not is_spoken_for()) as show:
        from distpr.cli.studying import run_trials

        _load_plugins(options.pop("plugins"), output)
        run_trials(problem, changes_from(assignments, flags), output, show, **options)


@commands.command()
@click.argument("problem", type=PATH)
@click.option(
    "-o", "--output", type=PATH, default="eigenvalues.png", metavar="FILE", help="A plot."
)
@click.option("--misfit", multiple=True, metavar="NAME", help="Repeat it; three by default.")
@overwrite_flag
@with_flags(*(flag for flag in SOLVER_FLAGS if flag.argument in ("start", "seed")), *PROBLEM_FLAGS)
def eigenvalues(
    problem: Path,
    output: Path,
    misfit: list[str],
    overwrite: bool,
    assignments: list[str],
    **flags: Any,
) -> None:
    """Plot the eigenvalues of the misfits' Hessians at a field, such as --start result.h5."""
    from distpr.cli.diagnosing import run_eigenvalues

    run_eigenvalues(problem, changes_from(assignments, flags), output, misfit, overwrite)


@commands.command()
@click.argument("result", type=PATH)
@click.option(
    "--distance",
    required=True,
    metavar="LENGTH",
    help="From distance 0, like -2mm. For a stack, 1mm,3mm or -2mm..2mm:0.5mm.",
)
@click.option("-o", "--output", type=PATH, required=True, metavar="FILE", help="An HDF5 file.")
@click.option("--padding", type=float, metavar="FACTOR", help="The problem's own by default.")
@overwrite_flag
def propagate(
    result: Path, distance: str, output: Path, padding: float | None, overwrite: bool
) -> None:
    """Carry the wave of a holography's result to another plane."""
    from distpr.api.propagating import propagate

    optics: dict[str, Any] = {} if padding is None else {"padding": padding}
    with warnings.catch_warnings(record=True) as notes:
        propagate(result, distance, output=output, overwrite=overwrite, gather=False, **optics)
    print(
        *(note.message for note in notes), f"Wrote the field at {distance} to {output}.", sep="\n"
    )


@commands.command()
@click.argument("result", type=PATH)
@click.option("-o", "--output", type=PATH, required=True, metavar="FILE", help="A .tif or a .fits.")
@click.option("--defocus", metavar="LIST|START:STEP|:STEP", help="The data's planes by default.")
@click.option("--planes", type=int, metavar="K", help="How many, with a step.")
@click.option("--pixel", metavar="LENGTH", help="The data's by default.")
@click.option("--size", type=int, metavar="N", help="The frame's width in pixels.")
@click.option("--point", is_flag=True, help="Leave out the source's size and any blur.")
@click.option("--centred", is_flag=True, help="Leave out the tilt.")
@overwrite_flag
def psf(result: Path, output: Path, defocus: str | None, **options: Any) -> None:
    """Write the model's noise-free stack, with its calibration, for a deconvolution."""
    from distpr.api.imaging import psf
    from distpr.parallel.failure import job

    planes = changes_from([], {"defocus": defocus}).get("optics.defocus")
    with job() as ranks:
        shape = ranks.on_root(lambda: psf(result, defocus=planes, output=output, **options).shape)
    print(f"Wrote {describe_shape(shape)} pixels to {output}.")


@commands.command()
@click.argument("file", type=PATH)
@click.option(
    "-o",
    "--output",
    type=PATH,
    multiple=True,
    metavar="FILE",
    help="A page (.html), the maps (.fits, .vtk) or the tables (.csv). Repeat it for several.",
)
@click.option("--order", default="noll", metavar="noll|ansi|fringe", help="Of the Zernike table.")
@click.option("--unit", metavar="rad|waves|nm", help="Of the modes; nm where it is known.")
@overwrite_flag
def report(file: Path, output: list[Path], **options: Any) -> None:
    """Turn a result or a study into an HTML page, by default beside it; or export it."""
    from distpr.parallel.failure import job
    from distpr.report.exports import export
    from distpr.results.protection import require_apart_from_result

    with job() as ranks:
        for path in output:  # Before any of them is written.
            ranks.on_root(partial(require_apart_from_result, path, file))
        for path in output or [file.with_name(f"{file.stem}.html")]:
            ranks.on_root(partial(export, file, path, **options))
            print(f"Wrote {path}.")


@commands.command()
@click.option(
    "--size",
    type=click.IntRange(64),
    default=2048,
    metavar="N",
    help="On one rank; 2048 by default.",
)
@click.option("--precision", type=click.Choice(["single", "double"]), default="double")
@click.option("--kind", type=click.Choice(["wavefront", "diffraction"]), default="wavefront")
@click.option(
    "--planes", type=click.IntRange(1), default=3, metavar="K", help="Of a wavefront; 3 by default."
)
def scaling(size: int, **case: Any) -> None:
    """Measure strong and weak scaling on the launched ranks, and predict it for more."""
    from distpr.cli.scaling import run_scaling
    from distpr.runs.scaling import TimedCase

    run_scaling(size, TimedCase(**case))
    require_printed()


@commands.command()
@click.argument("file")
@click.option(
    "--kind",
    type=click.Choice(["wavefront", "holography", "diffraction"]),
    help="Of the problem file; by default guessed from the format.",
)
def inspect(file: str, kind: str | None) -> None:
    """Show a file's arrays, axes, calibration and markers, and a problem file to start from.

    All that it prints is a problem file: `distpr inspect stack.czi > problem.toml`.
    """
    from distpr.cli.inspecting import run_inspect

    run_inspect(file, kind)
    require_printed()


@commands.command()
def doctor() -> None:
    """Show which MPI, FFTW and HDF5 are in use, and check that they work."""
    from distpr.cli.doctor import run_doctor

    run_doctor()
    require_printed()
