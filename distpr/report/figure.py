"""The figure of a result: the phase, the data beside the model, and the convergence."""

import io
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import distpr.report.environment  # noqa: F401

# isort: split
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from distpr.errors import InputError, count
from distpr.report.as_stored import layout_in, layout_of, pixel_aspect
from distpr.report.field_figure import draw_restored
from distpr.report.matter import has_matter
from distpr.report.matter_figure import draw_matter
from distpr.report.object_figure import draw_object
from distpr.report.panels import (
    Preview,
    draw_convergence,
    draw_images,
    label_axes,
    remark,
    show_map,
)
from distpr.report.quantities import Quantity
from distpr.report.study_figure import study_figure
from distpr.report.zoom import WHOLE, View, view_of_object
from distpr.results.atomic import atomically
from distpr.results.protection import require_apart_from_result
from distpr.results.result import Result, open_stored_file, result_group, result_in, thinned_view
from distpr.results.study import study_in

if TYPE_CHECKING:
    from distpr.report.sharpness import Sharpness

MOST_PIXELS = 512
"""Across a map. A panel of the figure has no more."""
MOST_PLANES = 5
"""More images side by side would be too small to compare."""


def draw(result_file: str | os.PathLike[str], picture: str | os.PathLike[str]) -> None:
    """Draw the figure of a result or a study.

    Args:
        result_file: a file that `solve` or `trials` wrote.
        picture: the file to write. Its suffix gives the format: .png, .pdf or .svg.
    """
    require_apart_from_result(Path(picture), Path(result_file))
    with open_stored_file(Path(result_file)) as file:
        if "trials" in file:
            figure = study_figure(study_in(file, None), layout_in(file))
        else:
            figure = result_figure(result_in(file, thinned_view(result_group(file), MOST_PIXELS)))
    save_figure(figure, Path(picture))


def warm_up() -> None:
    """Load the fonts and the encoder, which the first figure would wait for."""
    figure = Figure(figsize=(1, 1))
    figure.subplots().imshow([[0]])
    figure.savefig(io.BytesIO(), format="png")


def save_figure(figure: Figure, path: Path) -> None:
    """Write a figure atomically, in the format of the path's suffix."""
    form = path.suffix.lstrip(".").lower() or "png"
    if form not in (known := figure.canvas.get_supported_filetypes()):
        raise InputError(f"Cannot draw a .{form} file. End the name in one of {', '.join(known)}.")
    png: dict[str, Any] = {"metadata": {"Software": "distpr"}, "pil_kwargs": {"compress_level": 1}}
    with atomically(path, overwrite=True) as draft:
        figure.savefig(draft, format=form, dpi=100, **png if form == "png" else {})


def result_figure(result: Result) -> Figure:
    """The field and the convergence, above some planes of the data and the model."""
    figure = Figure(figsize=(13, 9.5))
    figure.suptitle(
        f"{result.method}: {result.verdict} fit, error {result.error:.3g} "
        f"after {count(result.iterations, 'iteration')}",
        y=0.985,
        parse_math=False,
    )
    if result.kind == "diffraction":
        draw_object(figure, result)
        return figure
    top = figure.subplots(
        1, 3, gridspec_kw={"left": 0.04, "right": 0.98, "bottom": 0.61, "top": 0.92, "wspace": 0.28}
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
    draw_images(figure.subplots(2, planes, squeeze=False, gridspec_kw=place), result)
    return figure


def overview_figure(result: Result) -> Figure:
    """The field and the convergence alone, as one row of the report."""
    figure = Figure(figsize=(12, 3.7), layout="constrained")
    if result.kind == "diffraction":
        draw_object(figure, result)
    else:
        _draw_field(figure.subplots(1, 3), result)
    return figure


def plane_figure(result: Result, number: int) -> Figure:
    """The data, the model and the residual of one of the previewed planes.

    The residual is that of the amplitudes, in which photon noise is even.
    """
    pair, lie = Preview.of(result, number), (layout_of(result), pixel_aspect(result))
    figure = Figure(figsize=(12, 3.2))
    row = figure.subplots(
        1, 3, gridspec_kw={"left": 0.01, "right": 0.97, "bottom": 0.03, "top": 0.9}
    )
    for axes, image, name in zip(row, pair.shown, ("data", "model"), strict=False):
        axes.set_facecolor("tab:cyan")
        show_map(axes, image, f"Plane {pair.plane}: {name}", pair.colours, pair.norm, *lie)
    remark(row[1], pair.remark)
    residual = np.sqrt(np.maximum(pair.data, 0)) - np.sqrt(np.maximum(pair.model, 0))
    limit = float(np.nanquantile(abs(np.append(residual, 0)), 0.999)) or 1.0
    show_map(row[2], residual, "Residual amplitude", "RdBu_r", Normalize(-limit, limit), *lie)
    return figure


def zernike_figure(modes: list[Quantity], sharp: "Sharpness | None") -> Figure:
    """Bars of the modes from defocus on, and beside them the MTF where the optics are known."""
    figure, shown = Figure(figsize=(12, 2.8), layout="constrained"), modes[3:]
    axes, *others = figure.subplots(
        1, 1 + bool(sharp), squeeze=False, width_ratios=[3, 1][: 1 + bool(sharp)]
    )[0]
    sigmas = [each.sigma or np.nan for each in shown]
    axes.bar([each.item for each in shown], [each.value for each in shown], yerr=sigmas)
    axes.set(ylabel=modes[0].unit, xmargin=0.01)
    axes.tick_params(axis="x", labelsize=7, labelrotation=90)
    axes.grid(axis="y", alpha=0.3)
    if sharp is not None:
        for values, line, label in zip(
            sharp.transfer, ("-", "-", "k:"), ("along y", "along x", "a perfect lens"), strict=True
        ):
            others[0].plot(sharp.frequencies, values, line, label=label)
        others[0].set(xlabel="frequency / cutoff", ylabel="MTF", xlim=(0, 1), ylim=(0, 1))
        others[0].legend()
    return figure


def _draw_field(row: np.ndarray, result: Result) -> None:
    """Fill three axes: the phase, the amplitude or what tells more, and the convergence."""
    draw_convergence(row[2], result)
    if has_matter(result):
        draw_matter(row[0], row[1], result)
        return
    view = view_of_object(result.field) if result.kind == "holography" else WHOLE
    _draw_phase(row[0], result, view)
    if "object" in result.arrays:
        draw_restored(row[1], result)
    else:
        amplitude = abs(result.field) / np.quantile(abs(result.field), 0.9999)
        show_map(
            row[1], amplitude[view.window], "Amplitude", "gray", Normalize(0, 1), layout_of(result)
        )


def _draw_phase(axes: Axes, result: Result, view: View = WHOLE) -> None:
    """Show the phase, or the path difference. A pupil's tilt is taken off first.

    Tilt only says where the image happens to lie, and would hide everything else.
    """
    opd = result.opd
    values, title = (
        (result.phase, "Phase (rad)") if opd is None else (opd * 1e9, "Path difference (nm)")
    )
    is_pupil = "aperture" in result.arrays
    inside = result.arrays["aperture"] > 0 if is_pupil else np.ones(values.shape, bool)
    design = np.column_stack([np.ones(inside.sum()), *np.nonzero(inside)][: 3 if is_pupil else 1])
    shown = np.full(values.shape, np.nan)
    shown[inside] = values[inside] - design @ np.linalg.lstsq(design, values[inside])[0]
    # A pupil's rim may be wild. In a hologram, the object may be a speck in a clear beam.
    limit = float(np.quantile(abs(shown[inside]), 0.995 if is_pupil else 0.9999)) or 1.0
    axes.set_facecolor("0.75")
    title, layout = title + ", less tilt" * is_pupil, layout_of(result)
    show_map(axes, shown[view.window], title, "RdBu_r", Normalize(-limit, limit), layout)
    label_axes(axes, layout)
    remark(axes, view.label)
