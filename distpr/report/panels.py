"""The panels that the figures of all kinds of problem share."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import LogFormatter, MaxNLocator

from distpr.fitting.verdict import EXACT
from distpr.results.result import Result

UNSEEN = 0.05
"""The share of a colour scale by which a value may overshoot it, and look right."""
_ARROWS = {
    (False, False): "neither",
    (True, False): "min",
    (False, True): "max",
    (True, True): "both",
}
"""A colour bar's arrows, by whether values lie below it and above it."""


class _PlainLogLabels(LogFormatter):
    """Labels such as 0.15 or 1e-06. Typesetting powers of ten would take longer than all else."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return super().__call__(x, pos) and f"{x:.6g}"


def show_map(axes: Axes, values: np.ndarray, title: str, colours: str, norm: Normalize) -> None:
    """Show an array `[y, x]` with a colour bar, and with row 0 at the bottom.

    The bar ends in an arrow where values lie beyond it.
    """
    image = axes.imshow(values, cmap=colours, norm=norm, origin="lower", interpolation="nearest")
    shares = norm(values[np.isfinite(values)])
    beyond = bool(np.any(shares < -UNSEEN)), bool(np.any(shares > 1 + UNSEEN))
    axes.figure.colorbar(image, ax=axes, shrink=0.9, extend=_ARROWS[beyond])
    axes.set(title=title, xticks=[], yticks=[])


def intensity_scale(result: Result, pair: np.ndarray) -> tuple[str, Normalize]:
    """The colour map and scale for a `pair` of data and model, `[2, y, x]`.

    It is linear for holograms and scenes, and otherwise logarithmic.
    """
    if "object" in result.arrays:
        return "gray", Normalize(*np.nanquantile(pair, [0.001, 0.999]))
    if result.kind == "holography":
        return "gray", Normalize(0, np.nanquantile(pair, 0.995))
    peak = np.nanmax(pair) or 1.0
    return "inferno", LogNorm(peak * (1e-6 if result.kind == "diffraction" else 1e-4), peak)


def draw_convergence(axes: Axes, result: Result) -> None:
    """Plot the error at each iteration. Those toward the first guess count up to zero."""
    errors = result.history if result.history.size else np.array([result.error])
    iterations = np.arange(errors.size) + (result.history.size > 0)
    marker = "." if errors.size < 40 else None
    axes.semilogy(iterations, np.maximum(errors, 1e-17), marker=marker, label="the fit")
    if (approach := result.arrays.get("history/approach")) is not None:
        axes.semilogy(np.arange(1 - approach.size, 1), approach, "0.6", label="to the first guess")
    if result.noise_error is not None and result.noise_error > EXACT:
        axes.axhline(result.noise_error, color="0.4", linestyle="--", label="noise alone")
    if len(axes.lines) > 1:
        # A pattern's error may rise before it falls. Seeking a free place is slow.
        axes.legend(loc="best" if result.kind == "diffraction" else "upper right")
    axes.set(title="Relative amplitude error", xlabel="iteration")
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    for set_labels in (axes.yaxis.set_major_formatter, axes.yaxis.set_minor_formatter):
        set_labels(_PlainLogLabels())
    axes.grid(alpha=0.3)


def draw_images(grid: np.ndarray, result: Result) -> None:
    """Show the data above the model, in `[2, plane]` axes. Each pair shares one scale."""
    shown = (
        np.linspace(0, len(result.arrays["preview/planes"]) - 1, grid.shape[1]).round().astype(int)
    )
    planes, data, model = (
        result.arrays[f"preview/{name}"][shown] for name in ("planes", "data", "model")
    )
    for column, plane, *pair in zip(grid.T, planes, data, model, strict=True):
        colours, norm = intensity_scale(result, np.array(pair))
        for axes, image in zip(column, pair, strict=True):
            axes.imshow(np.maximum(image, norm.vmin or 0), cmap=colours, norm=norm, origin="lower")
            axes.set(xticks=[], yticks=[], facecolor="tab:cyan")
        column[0].set_title(f"plane {plane}: error {result.arrays['plane_errors'][plane]:.2g}")
    grid[0, 0].set_ylabel("data (log scale)" if isinstance(norm, LogNorm) else "data")
    grid[1, 0].set_ylabel("model")
