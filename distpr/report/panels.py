"""The panels that the figures of all kinds of problem share."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import AsinhNorm, LogNorm, Normalize
from matplotlib.ticker import LogFormatter, MaxNLocator

from distpr.fitting.verdict import EXACT
from distpr.report.as_stored import layout_of, pixel_aspect, plane_numbers, upright
from distpr.report.matter import has_matter
from distpr.report.zoom import noise_of, view_of_light
from distpr.results.result import Result
from distpr.schema.orientation import Layout

LIGHT_ABOVE_KNEE = 0.9
"""The share of a source's light that lies above the knee, where its scale turns logarithmic."""
LEAST_RANGE = 10.0
"""Light whose peak is less than so many knees, as a donut's is, gets a linear scale."""
UNSEEN = 0.05
"""The share of a colour scale that the eye misses, as where a value overshoots it."""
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


def show_map(
    axes: Axes,
    values: np.ndarray,
    title: str,
    colours: str,
    norm: Normalize,
    layout: Layout,
    aspect: float = 1.0,
) -> None:
    """Show an array `[y, x]` with a colour bar, the way up that `layout` says.

    The bar ends in an arrow where values lie beyond it. `aspect` is a drawn pixel's height over
    its width.
    """
    image = axes.imshow(
        upright(values, layout), cmap=colours, norm=norm, origin="upper", interpolation="nearest"
    )
    shares = norm(values[np.isfinite(values)])
    beyond = bool(np.any(shares < -UNSEEN)), bool(np.any(shares > 1 + UNSEEN))
    bar = axes.figure.colorbar(image, ax=axes, shrink=0.9, extend=_ARROWS[beyond])
    if isinstance(norm, AsinhNorm):
        ticks = [float(f"{each:.1g}") for each in norm.inverse(np.linspace(0, 0.95, 5))]
        bar.set_ticks(ticks, labels=[f"{each:g}" for each in ticks])
        bar.minorticks_off()
    axes.set(title=title, xticks=[], yticks=[], aspect=aspect)


def label_axes(axes: Axes, layout: Layout) -> None:
    """Say which way y and x run, on which the signs of the modes depend."""
    names = ("y", layout.reverses_rows), ("x", layout.reverses_columns)
    (down, runs_up), (across, runs_left) = names[::-1] if layout.transposes else names
    axes.set_ylabel(f"{down} →" if runs_up else f"← {down}")
    axes.set_xlabel(f"← {across}" if runs_left else f"{across} →")


def remark(axes: Axes, text: str) -> None:
    """Write a few words into a picture's corner."""
    if text:
        box = {"facecolor": "black", "alpha": 0.6, "linewidth": 0, "pad": 2}
        axes.text(0.03, 0.03, text, color="white", fontsize=8, bbox=box, transform=axes.transAxes)


class Preview(NamedTuple):
    """One plane's data and model `[y, x]`, cut to their light, with the scale that they share.

    `plane` is its number in the file, and `remark` names the scale and the zoom.
    """

    plane: int
    error: float
    data: np.ndarray
    model: np.ndarray
    colours: str
    norm: Normalize
    remark: str

    @classmethod
    def of(cls, result: Result, number: int) -> "Preview":
        """The result's preview of that number."""
        used, data, model = (
            result.arrays[f"preview/{name}"][number] for name in ("planes", "data", "model")
        )
        colours, zoom = "gray", ""
        if "object" in result.arrays or has_matter(result):  # Their contrast may be faint.
            norm = Normalize(*np.nanquantile([data, model], [0.001, 0.999]))
        elif result.kind == "holography":
            norm = Normalize(0, np.nanquantile([data, model], 0.995))
        elif result.kind == "diffraction":
            peak = np.nanmax([data, model]) or 1.0
            colours, norm = "inferno", LogNorm(1e-6 * peak, peak)
        else:
            colours, norm = "inferno", _scale_of_light(data, model)
            view = view_of_light(data, model, float(norm.inverse(UNSEEN)))
            data, model, zoom = data[view.window], model[view.window], view.label
        scale = {LogNorm: "log", AsinhNorm: "asinh"}.get(type(norm), "linear")
        plane, error = plane_numbers(result)[used], result.arrays["plane_errors"][used]
        return cls(plane, error, data, model, colours, norm, f"{scale} scale, {zoom}".strip(", "))

    @property
    def shown(self) -> list[np.ndarray]:
        """The data and the model, raised to the scale's foot."""
        return [np.maximum(each, self.norm.vmin or 0) for each in (self.data, self.model)]


def _scale_of_light(data: np.ndarray, model: np.ndarray) -> Normalize:
    """A scale that is linear up to where most of the light lies, and beyond the noise."""
    peak = float(max(model.max(), np.quantile(np.nan_to_num(data), 0.999))) or 1.0
    levels = np.sort(np.maximum(model, 0), axis=None)
    below = np.cumsum(levels, dtype=float)
    knee = levels[np.searchsorted(below, (1 - LIGHT_ABOVE_KNEE) * below[-1])]
    knee = max(float(knee), 3 * noise_of(data), 1e-4 * peak)
    return Normalize(0, peak) if peak < LEAST_RANGE * knee else AsinhNorm(knee, 0, peak)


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


def evenly_chosen(result: Result, most: int) -> list[int]:
    """The numbers of so many previews at most, from the first to the last."""
    previews = len(result.arrays["preview/planes"])
    return np.linspace(0, previews - 1, min(most, previews)).round().astype(int).tolist()


def draw_images(grid: np.ndarray, result: Result) -> None:
    """Show the data above the model, in `[2, plane]` axes. Each pair shares one scale."""
    layout, aspect = layout_of(result), pixel_aspect(result)
    for column, number in zip(grid.T, evenly_chosen(result, grid.shape[1]), strict=True):
        pair = Preview.of(result, number)
        for axes, image in zip(column, pair.shown, strict=True):
            axes.imshow(upright(image, layout), cmap=pair.colours, norm=pair.norm, origin="upper")
            axes.set(xticks=[], yticks=[], facecolor="tab:cyan", aspect=aspect)
        column[0].set_title(f"plane {pair.plane}: error {pair.error:.2g}")
        remark(column[1], pair.remark)
    grid[0, 0].set_ylabel("data")
    grid[1, 0].set_ylabel("model")
