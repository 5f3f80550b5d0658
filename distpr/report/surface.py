"""The surface of an object in 3-D."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import CenteredNorm

from distpr.results.result import Result

MOST_ACROSS = 40
"""Cells of the mesh. Matplotlib draws each triangle by itself."""


def draw_surface(axes: Any, result: Result) -> None:
    """Draw the surface at half the bulk's amplitude, coloured by strain or else by phase."""
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection  # type: ignore[import-untyped]
    from scipy.ndimage import distance_transform_edt
    from skimage.measure import marching_cubes

    arrays = result.arrays
    if "crystal/voxel" in arrays:
        amplitude, values = arrays["crystal/amplitude"], 1e3 * arrays["crystal/strain"]
        size, title = 1e9 * float(arrays["crystal/voxel"]), "Strain (1/1000), axes in nm"
    else:
        amplitude, values = abs(result.field), np.where(result.field != 0, result.phase, np.nan)
        size, title = 1.0, "Phase (rad) on the surface"
    step = -(-max(amplitude.shape) // MOST_ACROSS)
    amplitude, values = (each[::step, ::step, ::step].astype(float) for each in (amplitude, values))
    if not amplitude.any() or np.isnan(values).all():
        axes.set_axis_off()
        return
    level = np.sqrt(np.sum(amplitude**4) / np.sum(amplitude**2)) / 2
    corners, faces, *_ = marching_cubes(np.pad(amplitude, 1), level)
    triangles = corners[faces] - 1
    middles = np.clip(np.rint(triangles.mean(axis=1)).astype(int), 0, np.array(values.shape) - 1)
    nearest = distance_transform_edt(np.isnan(values), return_distances=False, return_indices=True)
    shown = values[tuple(nearest)][tuple(middles.T)]
    norm = CenteredNorm(halfrange=float(np.quantile(abs(shown), 0.98)) or 1.0)
    places = (triangles[..., ::-1] - triangles[..., ::-1].mean(axis=(0, 1))) * size * step
    colours = colormaps["coolwarm"]
    axes.add_collection3d(Poly3DCollection(places, facecolors=colours(norm(shown)), shade=True))
    limits = -abs(places).max(), abs(places).max()
    axes.set(xlim=limits, ylim=limits, zlim=limits, xlabel="x", ylabel="y", title=title)
    axes.set_box_aspect((1, 1, 1))
    axes.tick_params(labelsize=7, pad=0)
    axes.figure.colorbar(ScalarMappable(norm, colours), ax=axes, shrink=0.7, pad=0.1)
