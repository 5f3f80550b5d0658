"""Draw docs/performance.png from the tables of docs/performance.md.

python benchmarks/plots.py
"""

from itertools import takewhile
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

PAGE = Path(__file__).parent.parent / "docs" / "performance.md"


def table(first_heading: str) -> list[list[str]]:
    lines = PAGE.read_text().partition(f"\n| {first_heading} |")[2].splitlines()[2:]
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in takewhile(bool, lines)]


def draw_answer(axes: Axes) -> None:
    rows = table("route")[::-1]
    names = [row[0].replace(", ", ",\n") for row in rows]
    axes.barh(names, [float(row[2]) for row in rows], color="0.8", label="whole process")
    axes.barh(names, [float(row[1]) for row in rows], 0.4, label="solver")
    for name, row in zip(names, rows, strict=True):
        axes.text(float(row[2]), name, f" {float(row[2]):.1f}", va="center")
    axes.set(title="Three 2048² images to 1e-3 rad, two cores", xlabel="seconds", xlim=(0, 185))
    axes.legend()


def draw_scaling(axes: Axes) -> None:
    rows = table("ranks")
    ranks, measured = [int(row[0]) for row in rows], sum("measured" in row[-1] for row in rows)
    for column, label, colour in ((1, "2048²", "C0"), (3, "a grid that grows", "C1")):
        times = [float(row[column]) for row in rows]
        axes.loglog(ranks, times, "o:", color=colour, fillstyle="none")
        axes.loglog(ranks[:measured], times[:measured], "o-", color=colour, label=label)
    axes.plot([], "o:", color="0.4", fillstyle="none", label="predicted")
    axes.set(title="One evaluation", xlabel="ranks", ylabel="milliseconds")
    axes.set_xticks(ranks, map(str, ranks))
    axes.tick_params(axis="x", which="minor", bottom=False)
    axes.legend()


if __name__ == "__main__":
    figure = Figure(figsize=(10, 3.4), layout="constrained")
    left, right = figure.subplots(1, 2)
    draw_answer(left)
    draw_scaling(right)
    figure.savefig(PAGE.with_suffix(".png"), dpi=90)
