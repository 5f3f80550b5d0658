"""The figure of a study: its objects, each trial's convergence, and success by iterations."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import PercentFormatter

from distpr.errors import count
from distpr.report.as_stored import upright
from distpr.results.study import Columns, Study
from distpr.schema.orientation import Layout


def study_figure(study: Study, layout: Layout) -> Figure:
    """Each trial's convergence and the share of successes; for a pattern also its objects."""
    figure = Figure(figsize=(12, 5 if study.pictures is None else 8), layout="constrained")
    curves: Figure | SubFigure = figure
    if study.pictures is not None:
        halves = figure.add_gridspec(2, 1, height_ratios=(3, 5))
        objects, curves = (figure.add_subfigure(halves[row]) for row in range(2))
        _draw_groups(objects, study.groups, upright(study.pictures, layout))
    convergence, success, *rest = curves.subplots(1, 2 + (study.average is not None))
    if study.average is not None:
        rest[0].plot(*study.average.prtf.T)
        rest[0].axhline(1 / np.e, color="0.4", linestyle="--")
        rest[0].set(title="Phase retrieval transfer function", xlabel="cycles per pixel", ylim=0)
    for number, method in enumerate(study.table["method"]):
        (rows,) = np.nonzero(study.trials["method"] == method)
        for row in [row for row in rows.tolist() if row in study.histories]:
            errors, style = study.histories[row], "-" if study.trials["success"][row] else ":"
            convergence.plot(
                1 + np.arange(errors.size), errors, f"C{number % 10}{style}", alpha=0.5, lw=1
            )
        _draw_success(success, study, rows, f"C{number % 10}", method)
    convergence.set(title="Error of each trial (dotted: no success)", xlabel="iteration")
    if np.any(study.trials["error"] > 0):
        convergence.set(xscale="log", yscale="log")
    success.set(
        title="Starts that have succeeded", xlabel="iterations", xscale="log", ylim=(-0.02, 1.02)
    )
    success.yaxis.set_major_formatter(PercentFormatter(1))
    success.legend(loc="upper left")
    for axes in (convergence, success):
        axes.grid(alpha=0.3)
    figure.suptitle(f"Success means {study.criterion}")
    return figure


def _draw_groups(figure: SubFigure, groups: Columns, pictures: np.ndarray) -> None:
    """The best object of each group, all at one scale."""
    lit = [np.nonzero(each >= 0.05 * each.max()) for each in pictures]
    reach = 2 + 0.6 * max(np.ptp(places) for each in lit for places in each)
    for number, axes in enumerate(figure.subplots(1, len(pictures), squeeze=False)[0]):
        y, x = ((places.min() + places.max()) / 2 for places in lit[number])
        axes.imshow(pictures[number], cmap="gray", origin="upper", interpolation="nearest")
        axes.set(xlim=(x - reach, x + reach), ylim=(y + reach, y - reach), xticks=[], yticks=[])
        trials = count(int(groups["trials"][number]), "trial")
        axes.set(facecolor="black", xlabel=f"error {groups['error'][number]:.3g}")
        axes.set_title(f"{'Other' if number else 'Best'} object: {trials}", fontsize=10)


def _draw_success(axes: Axes, study: Study, rows: np.ndarray, colour: str, label: str) -> None:
    """Plot the share of one recipe's starts that have succeeded by each iteration."""
    iterations = study.trials["iterations"]
    steps = np.sort(iterations[rows][study.trials["success"][rows]])
    shares = np.append(np.arange(steps.size + 1), steps.size) / rows.size
    text = label.replace("$", r"\$")
    axes.step(
        [1, *steps, 1.2 * max(2, iterations.max())], shares, where="post", color=colour, label=text
    )
