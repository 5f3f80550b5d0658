"""Run the tutorials' commands, and draw the manual's pictures from what they make.

    python docs/draw_pictures.py [TUTORIAL | readme | performance ...]

A tutorial's blocks of `sh` and `python` are run in order, and a `toml` block with a title is saved
under that name. A picture `TUTORIAL-A-B.png` is the figure `A/B.png` of that run. The README's
picture needs the measured data in DISTPR_DATA.
"""

import os
import re
import subprocess
import sys
import tempfile
from itertools import takewhile
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, PowerNorm
from matplotlib.figure import Figure
from PIL import Image

import distpr

DOCS = Path(__file__).absolute().parent
TUTORIALS = sorted(page.stem for page in (DOCS / "tutorials").glob("*.md"))
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```$', re.M | re.S)
PATH = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
ENVIRONMENT = os.environ | {"PATH": PATH}
"""Taken now: once this process has started MPI, its environment would mislead an mpiexec."""
LONGEST_BLOCK = 300
"""In seconds."""


def run_tutorial(name: str, folder: Path, environment: dict[str, str] = ENVIRONMENT) -> dict:
    """Follow a tutorial in a folder. Returns the figure that stands for each of its pictures."""
    text = (DOCS / "tutorials" / f"{name}.md").read_text()
    interpreters = {"sh": ["bash", "-ec"], "python": [sys.executable, "-c"]}
    for language, title, code in BLOCK.findall(text):
        if title:
            (folder / title).write_text(code)
        elif language in interpreters:
            command = [*interpreters[language], code]
            subprocess.run(command, cwd=folder, env=environment, timeout=LONGEST_BLOCK, check=True)
    pictures = re.findall(r"\.\./pictures/([\w-]+\.png)", text)
    return {each: folder.joinpath(*each.removeprefix(f"{name}-").split("-")) for each in pictures}


def keep(figure: Path, name: str) -> None:
    """Store a figure with a palette, which makes it a third as large."""
    with Image.open(figure) as image:
        small = image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=3)
        small.save(DOCS / "pictures" / name, optimize=True)


def draw_measured_bead(data: Path, figure_file: Path) -> None:
    """The README's picture: a measured stack beside its model, and the wavefront."""
    in_focus = {"optics.defocus.start": None, "pupil.grid": 400}
    result = distpr.solve(distpr.load(data / "oil-bead" / "problem.toml", in_focus))
    figure = Figure(figsize=(10, 3.3), layout="constrained")
    stack, pupil = figure.subfigures(1, 2, width_ratios=(7, 3))
    grid = stack.subplots(2, 5)
    shown = [3, 7, 11, 15, 19]  # Of the previews; they lie about the focus.
    for column, plane in zip(grid.T, shown, strict=True):
        pair = [result.arrays[f"preview/{name}"][plane] for name in ("data", "model")]
        norm = PowerNorm(0.7, np.nanmin(pair[1]), np.nanmax(pair[1]))
        for axes, image in zip(column, pair, strict=True):
            axes.imshow(image, cmap="inferno", norm=norm)
            axes.set(xticks=[], yticks=[])
    grid[0, 0].set_ylabel("measured")
    grid[1, 0].set_ylabel("model")
    stack.suptitle("A bead under an oil objective, through the focus")

    y, x = np.nonzero(result.arrays["aperture"])
    plane = np.column_stack([np.ones(y.size), y, x])
    wavefront = np.full(result.shape, np.nan)
    wavefront[y, x] = 1e9 * (result.opd[y, x] - plane @ np.linalg.lstsq(plane, result.opd[y, x])[0])
    axes = pupil.subplots()
    lit = wavefront[y.min() : y.max() + 1, x.min() : x.max() + 1]
    image = axes.imshow(lit, cmap="RdBu_r", norm=CenteredNorm())
    axes.set_axis_off()
    pupil.colorbar(image, ax=axes, shrink=0.8, label="nm, less tilt")
    pupil.suptitle("The recovered wavefront")
    figure.savefig(figure_file, dpi=100)


def table(first_heading: str) -> list[list[str]]:
    """The cells of one of the tables on the page of performance."""
    page = (DOCS / "explanation" / "performance.md").read_text()
    lines = page.partition(f"\n| {first_heading} |")[2].splitlines()[2:]
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in takewhile(bool, lines)]


def draw_answer(axes: Axes) -> None:
    rows = table("route")[::-1]
    names = [row[0].replace(", ", ",\n").replace("`", "") for row in rows]
    axes.barh(names, [float(row[2]) for row in rows], color="0.8", label="whole process")
    axes.barh(names, [float(row[1]) for row in rows], 0.4, label="solver")
    for name, row in zip(names, rows, strict=True):
        axes.text(float(row[2]), name, f" {float(row[2]):.1f}", va="center")
    axes.set(title="Three 2048² images to 1e-3 rad, one core", xlabel="seconds", xmargin=0.15)
    axes.legend()


def draw_scaling(axes: Axes) -> None:
    rows = table("ranks")
    ranks, measured = [int(row[0]) for row in rows], sum("measured" in row[-1] for row in rows)
    for column, label, colour in ((1, "2048²", "C0"), (3, "a grid that grows", "C1")):
        times = [float(row[column]) for row in rows]
        axes.loglog(ranks, times, "o:", color=colour, fillstyle="none")
        axes.loglog(ranks[:measured], times[:measured], "o-", color=colour, label=label)
    axes.plot([], "o:", color="0.4", fillstyle="none", label="predicted")
    axes.set(title="One iteration", xlabel="ranks", ylabel="milliseconds")
    axes.set_xticks(ranks, map(str, ranks))
    axes.tick_params(axis="x", which="minor", bottom=False)
    axes.legend()


def draw_performance(figure_file: Path) -> None:
    figure = Figure(figsize=(10, 3.4), layout="constrained")
    left, right = figure.subplots(1, 2)
    draw_answer(left)
    draw_scaling(right)
    figure.savefig(figure_file, dpi=90)


def main(names: list[str]) -> None:
    for name in names or [*TUTORIALS, "readme", "performance"]:
        with tempfile.TemporaryDirectory() as place:
            folder = Path(place)
            if name == "readme":
                draw_measured_bead(Path(os.environ["DISTPR_DATA"]), folder / "bead.png")
                figures = {"measured-bead.png": folder / "bead.png"}
            elif name == "performance":
                draw_performance(folder / "times.png")
                figures = {"performance.png": folder / "times.png"}
            else:
                figures = run_tutorial(name, folder)
            for picture, figure in figures.items():
                keep(figure, picture)


if __name__ == "__main__":
    main(sys.argv[1:])
