"""Across the field: how the modes change from source to source, and a scene's object."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from distpr.optics.zernike import mode_name
from distpr.report.as_stored import layout_of, pixel_aspect
from distpr.report.panels import show_map
from distpr.results.result import Result

MAPPED_MODES = 5, 6, 7, 8, 11
"""Astigmatism, coma and spherical aberration: the modes that change most across a field."""
MOST_PIXELS = 1024
"""Across the restored object."""


def field_figure(result: Result) -> Figure:
    """A dot for each source or patch, coloured by its mode's distance from their mean."""
    places, tables = result.arrays["sources/place"], result.arrays["sources/zernike"]
    figure = Figure(figsize=(12, 3), layout="compressed")
    gaps = (tables - tables.mean(axis=0))[:, np.subtract(MAPPED_MODES, 1)]
    limit, row = float(abs(gaps).max()) or 1.0, figure.subplots(1, len(MAPPED_MODES), sharey=True)
    layout = layout_of(result)
    down, across = (1, 0) if layout.transposes else (0, 1)
    names, is_reversed = ("row", "column"), (layout.reverses_rows, layout.reverses_columns)
    for axes, j, values in zip(row, MAPPED_MODES, gaps.T, strict=True):
        dots = axes.scatter(
            *places.T[[across, down]],
            c=values,
            cmap="RdBu_r",
            vmin=-limit,
            vmax=limit,
            edgecolors="0.3",
        )
        axes.set(xlabel=names[across], aspect=pixel_aspect(result))
        axes.xaxis.set_inverted(is_reversed[across])
        axes.set_title(f"Z{j} {mode_name(j)}", fontsize=10)
    row[0].set_ylabel(names[down])
    row[0].yaxis.set_inverted(not is_reversed[down])
    figure.colorbar(dots, ax=row, label="rad, less the mean")
    return figure


def draw_restored(axes: Axes, result: Result) -> None:
    """Show a scene's restored object, thinned to a bounded size."""
    thing = result.arrays["object"]
    shown = thing[:: -(-max(thing.shape) // MOST_PIXELS), :: -(-max(thing.shape) // MOST_PIXELS)]
    norm = Normalize(*np.quantile(shown, [0.001, 0.999]))
    show_map(axes, shown, "Restored object", "gray", norm, layout_of(result), pixel_aspect(result))
