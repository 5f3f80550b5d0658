"""Run the tutorials' commands, and draw the manual's pictures from what they make.

    python docs/draw_pictures.py [TUTORIAL...]

A tutorial's blocks of `sh` and `python` are run in order, and a `toml` block with a title is saved
under that name. A picture `TUTORIAL-A-B.png` is the figure `A/B.png` of that run. The README's
picture needs the measured data in DISTPR_DATA.
"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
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
    return {each: folder.joinpath(*each.split("-")[1:]) for each in pictures}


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
            axes.imshow(image, cmap="inferno", norm=norm, origin="lower")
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
    image = axes.imshow(lit, cmap="RdBu_r", norm=CenteredNorm(), origin="lower")
    axes.set_axis_off()
    pupil.colorbar(image, ax=axes, shrink=0.8, label="nm, less tilt")
    pupil.suptitle("The recovered wavefront")
    figure.savefig(figure_file, dpi=100)


def main(names: list[str]) -> None:
    for name in names or [*TUTORIALS, "readme"]:
        with tempfile.TemporaryDirectory() as place:
            folder = Path(place)
            if name == "readme":
                draw_measured_bead(Path(os.environ["DISTPR_DATA"]), folder / "bead.png")
                figures = {"measured-bead.png": folder / "bead.png"}
            else:
                figures = run_tutorial(name, folder)
            for picture, figure in figures.items():
                keep(figure, picture)


if __name__ == "__main__":
    main(sys.argv[1:])
