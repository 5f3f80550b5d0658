"""The subcommands and their arguments. Their work is imported late, so that `--help` is quick."""

from pathlib import Path
from typing import Any

import click

from distpr.cli.flags import METHOD, PROBLEM_FLAGS, SOLVER_FLAGS, changes_from, with_flags
from distpr.version import __version__

PATH = click.Path(path_type=Path, readable=False)
overwrite_flag = click.option("--overwrite", is_flag=True, help="Replace existing output.")
figure_flag = click.option(
    "--figure/--no-figure", default=True, help="Draw a .png beside the output."
)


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
    "--noise", default="none", metavar="KIND", help="none, gaussian or filtered-gaussian."
)
@click.option("--snr", type=float, default=40.0, metavar="DB", help="Of the noise; 40 by default.")
@click.option("--seed", type=int, default=0, metavar="S", help="Of the noise.")
@overwrite_flag
def simulate(scene: str, output: Path, **options: Any) -> None:
    """Write a scene's problem file, images and truth.

    SCENE is seven-segment.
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
@figure_flag
@with_flags(METHOD, *SOLVER_FLAGS, *PROBLEM_FLAGS)
def solve(
    problem: Path, output: Path, overwrite: bool, figure: bool, assignments: list[str], **flags: Any
) -> None:
    """Recover the field from its images.

    PROBLEM is a problem file, or a file of images that the flags describe.
    """
    from distpr.cli.solving import run_solve

    run_solve(problem, changes_from(assignments, flags), output, overwrite=overwrite, figure=figure)


@commands.command()
def doctor() -> None:
    """Show which MPI, FFTW and HDF5 are in use, and check that they work."""
    from distpr.cli.doctor import run_doctor

    run_doctor()
