"""The figure of a result: the phase, the data beside the model, and the convergence."""

import io
import os
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, MaxNLocator

from distpr.errors import InputError
from distpr.files.atomic import atomically
from distpr.files.results import Result, open_stored_file, result_group, result_in, thinned_view
from distpr.report.quantities import Quantity
from distpr.report.study_figure import study_figure

MOST_PIXELS = 512
MOST_PLANES = 5


def draw(result_file: str | os.PathLike[str], picture: str | os.PathLike[str]) -> None:
    """Draw a result or a study into a picture, whose suffix gives its format: .png, .pdf, .svg."""
    with open_stored_file(Path(result_file)) as file:
        if "trials" in file:
            figure = study_figure(file)
        else:
            figure = result_figure(result_in(file, thinned_view(result_group(file), MOST_PIXELS)))
    save_figure(figure, Path(picture))


def warm_up() -> None:
    """Load the fonts and the encoder, which the first figure would wait for."""
    figure = Figure(figsize=(1, 1))
    figure.subplots().imshow([[0]])
    figure.savefig(io.BytesIO(), format="png")


def save_figure(figure: Figure, path: Path) -> None:
    form = path.suffix.lstrip(".").lower() or "png"
    if form not in (known := figure.canvas.get_supported_filetypes()):
        raise InputError(f"Cannot draw a .{form} file. End the name in one of {', '.join(known)}.")
    png: dict[str, Any] = {"metadata": {"Software": "distpr"}, "pil_kwargs": {"compress_level": 1}}
    with atomically(path, overwrite=True) as draft:
        figure.savefig(draft, format=form, dpi=100, **png if form == "png" else {})


def result_figure(result: Result) -> Figure:
    figure = Figure(figsize=(13, 9.5))
    figure.suptitle(
        f"{result.method}: {result.verdict} fit, error {result.error:.3g} "
        f"after {result.iterations} iterations",
        y=0.985,
        parse_math=False,
    )
    if result.kind == "diffraction":
        _draw_object(figure, result)
        return figure
    top = figure.subplots(
        1, 3, gridspec_kw={"left": 0.03, "right": 0.98, "bottom": 0.61, "top": 0.92, "wspace": 0.28}
    )
    _draw_field(top, result)
    planes = min(MOST_PLANES, len(result.arrays["preview/planes"]))
    margin = 0.5 - 0.096 * planes
    place = {
        "left": margin + 0.01,
        "right": 1 - margin,
        "bottom": 0.01,
        "top": 0.52,
        "hspace": 0.04,
        "wspace": 0.04,
    }
    _draw_images(figure.subplots(2, planes, squeeze=False, gridspec_kw=place), result)
    return figure


def overview_figure(result: Result) -> Figure:
    figure = Figure(figsize=(12, 3.7), layout="constrained")
    if result.kind == "diffraction":
        _draw_object(figure, result)
    else:
        _draw_field(figure.subplots(1, 3), result)
    return figure


def plane_figure(result: Result, number: int) -> Figure:
    """The residual is that of the amplitudes, in which photon noise is even."""
    plane, data, model = (
        result.arrays[f"preview/{k}"][number] for k in ("planes", "data", "model")
    )
    figure = Figure(figsize=(12, 3.2))
    row = figure.subplots(
        1, 3, gridspec_kw={"left": 0.01, "right": 0.97, "bottom": 0.03, "top": 0.9}
    )
    colours, norm = _intensity_scale(result.kind, np.array([data, model]))
    for axes, image, name in zip(row, (data, model), ("data", "model"), strict=False):
        axes.set_facecolor("tab:cyan")
        _show(axes, np.maximum(image, norm.vmin or 0), f"Plane {plane}: {name}", colours, norm)
    residual = np.sqrt(np.maximum(data, 0)) - np.sqrt(model)
    limit = float(np.nanquantile(abs(np.append(residual, 0)), 0.999)) or 1.0
    _show(row[2], residual, "Residual amplitude", "RdBu_r", Normalize(-limit, limit))
    return figure


def zernike_figure(modes: list[Quantity]) -> Figure:
    figure, shown = Figure(figsize=(12, 2.6), layout="constrained"), modes[3:]
    axes, sigmas = figure.subplots(), [each.sigma or np.nan for each in shown]
    axes.bar([each.item for each in shown], [each.value for each in shown], yerr=sigmas)
    axes.set(ylabel=f"RMS ({modes[0].unit})", xmargin=0.01)
    axes.tick_params(axis="x", labelsize=8)
    axes.grid(axis="y", alpha=0.3)
    return figure


def _intensity_scale(kind: str, pair: np.ndarray) -> tuple[str, Normalize]:
    """Linear for holograms, otherwise logarithmic."""
    if kind == "holography":
        return "gray", Normalize(0, np.nanquantile(pair, 0.995))
    peak = np.nanmax(pair) or 1.0
    return "inferno", LogNorm(peak * (1e-6 if kind == "diffraction" else 1e-4), peak)


def _draw_field(row: np.ndarray, result: Result) -> None:
    _draw_phase(row[0], result)
    amplitude = abs(result.field)
    _show(row[1], amplitude / np.quantile(amplitude, 0.9999), "Amplitude", "gray", Normalize(0, 1))
    _draw_convergence(row[2], result)


def _draw_object(figure: Figure, result: Result) -> None:
    """Of a volume, the three cuts through its middle."""
    amplitude = abs(result.field) / (abs(result.field).max() or 1)
    phase = np.where(amplitude > 0.1, result.phase, np.nan)
    limit = float(np.nanquantile(abs(np.append(phase, 1e-3)), 0.99)) or 1.0
    cuts: dict[str, tuple[int | slice, ...]] = {"": amplitude.ndim * (slice(None),)}
    if amplitude.ndim == 3:
        middle = [int(np.median(each)) for each in np.nonzero(amplitude >= 0.1 * amplitude.max())]
        cuts = {
            f", across {name}": (*axis * (slice(None),), middle[axis])
            for axis, name in enumerate("zyx")
        }
    figure.set(layout_engine="constrained", size_inches=(3.6 * (len(cuts) + 2), 7))
    grid = figure.subplots(2, len(cuts) + 2)
    for (top, bottom), (name, cut) in zip(grid.T, cuts.items(), strict=False):
        _show(top, amplitude[cut], f"Amplitude{name}", "gray", Normalize(0, 1))
        bottom.set_facecolor("0.75")
        _show(bottom, phase[cut], f"Phase (rad){name}", "RdBu_r", Normalize(-limit, limit))
    _draw_images(grid[:, -2:-1], result)
    grid[0, -2].set_title("Pattern")
    _draw_convergence(grid[0, -1], result)
    grid[1, -1].set_axis_off()


def _show(axes: Axes, values: np.ndarray, title: str, colours: str, norm: Normalize) -> None:
    image = axes.imshow(values, cmap=colours, norm=norm, origin="lower", interpolation="nearest")
    axes.figure.colorbar(image, ax=axes, shrink=0.9)
    axes.set(title=title, xticks=[], yticks=[])


def _draw_phase(axes: Axes, result: Result) -> None:
    """Tilt is only where the image happens to lie, and would hide everything else."""
    opd = result.opd
    values, title = (
        (result.phase, "Phase (rad)") if opd is None else (opd * 1e9, "Path difference (nm)")
    )
    is_pupil = "aperture" in result.arrays
    inside = result.arrays["aperture"] > 0 if is_pupil else np.ones(values.shape, bool)
    design = np.column_stack([np.ones(inside.sum()), *np.nonzero(inside)][: 3 if is_pupil else 1])
    shown = np.full(values.shape, np.nan)
    shown[inside] = values[inside] - design @ np.linalg.lstsq(design, values[inside])[0]
    limit = float(np.quantile(abs(shown[inside]), 0.995)) or 1.0
    axes.set_facecolor("0.75")
    _show(axes, shown, title + ", less tilt" * is_pupil, "RdBu_r", Normalize(-limit, limit))


def _draw_convergence(axes: Axes, result: Result) -> None:
    errors = result.history if result.history.size else np.array([result.error])
    iterations = np.arange(errors.size) + (result.history.size > 0)
    axes.semilogy(iterations, np.maximum(errors, 1e-17), marker="." if errors.size < 40 else None)
    if (approach := result.arrays.get("history/approach")) is not None:
        axes.semilogy(np.arange(1 - approach.size, 1), approach, "0.6", label="to the first guess")
    if result.noise_error is not None and result.noise_error > 2e-3:
        axes.axhline(result.noise_error, color="0.4", linestyle="--", label="noise alone")
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="upper right")
    axes.set(title="Relative amplitude error", xlabel="iteration")
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    for set_labels in (axes.yaxis.set_major_formatter, axes.yaxis.set_minor_formatter):
        set_labels(LogFormatter())  # Typesetting powers of ten would take longer than all else.
    axes.grid(alpha=0.3)


def _draw_images(grid: np.ndarray, result: Result) -> None:
    """Each plane's pair shares one scale."""
    shown = (
        np.linspace(0, len(result.arrays["preview/planes"]) - 1, grid.shape[1]).round().astype(int)
    )
    planes, data, model = (
        result.arrays[f"preview/{name}"][shown] for name in ("planes", "data", "model")
    )
    for column, plane, *pair in zip(grid.T, planes, data, model, strict=True):
        colours, norm = _intensity_scale(result.kind, np.array(pair))
        for axes, image in zip(column, pair, strict=True):
            axes.imshow(np.maximum(image, norm.vmin or 0), cmap=colours, norm=norm, origin="lower")
            axes.set(xticks=[], yticks=[], facecolor="tab:cyan")
        column[0].set_title(f"plane {plane}: error {result.arrays['plane_errors'][plane]:.2g}")
    grid[0, 0].set_ylabel("data" if result.kind == "holography" else "data (log scale)")
    grid[1, 0].set_ylabel("model")
