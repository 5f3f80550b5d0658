"""The figure of an object that was recovered from its pattern."""

import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from distpr.report.as_stored import layout_of
from distpr.report.panels import draw_convergence, draw_images, show_map
from distpr.report.surface import draw_surface
from distpr.report.zoom import FAINTEST, view_of
from distpr.results.result import Result


def draw_object(figure: Figure, result: Result) -> None:
    """Fill a figure with an object, its pattern and the convergence.

    A volume is shown by three cuts through its middle, and by its surface.
    """
    amplitude = abs(result.field) / (abs(result.field).max() or 1)
    phase = np.where(amplitude > FAINTEST, result.phase, np.nan)
    limit = float(np.nanquantile(abs(np.append(phase, 1e-3)), 0.99)) or 1.0
    cuts: dict[str, tuple[int | slice, ...]] = {"": amplitude.ndim * (slice(None),)}
    if amplitude.ndim == 3:
        middle = [int(np.median(each)) for each in np.nonzero(amplitude >= 0.1 * amplitude.max())]
        cuts = {
            f", across {name}": (*axis * (slice(None),), middle[axis])
            for axis, name in enumerate("zyx")
        }
    figure.set(layout_engine="constrained", size_inches=(3.6 * (len(cuts) + 2), 7))
    if title := figure.get_suptitle():  # The layout leaves room only for a title that it places.
        figure.suptitle(title, parse_math=False)
    grid = figure.subplots(2, len(cuts) + 2)
    layout, norm = layout_of(result), Normalize(-limit, limit)
    for (top, bottom), (name, cut) in zip(grid.T, cuts.items(), strict=False):
        window = view_of(amplitude[cut] > FAINTEST).window
        show_map(top, amplitude[cut][window], f"Amplitude{name}", "gray", Normalize(0, 1), layout)
        bottom.set_facecolor("0.75")
        show_map(bottom, phase[cut][window], f"Phase (rad){name}", "RdBu_r", norm, layout)
    draw_images(grid[:, -2:-1], result)
    grid[0, -2].set_title("Pattern")
    draw_convergence(grid[0, -1], result)
    grid[1, -1].remove()
    if amplitude.ndim == 3:
        draw_surface(figure.add_subplot(grid[1, -1].get_subplotspec(), projection="3d"), result)
