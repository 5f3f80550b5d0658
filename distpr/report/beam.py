"""A beam's waist and M², as entries of the summary and as a figure of its caustic."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from distpr.optics.units import format_length
from distpr.results.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BEAM_UNITS = {"divergence": "rad", "m2": "", "measured_m2": ""}
"""The units of the datasets in `beam/` that are not in metres."""


def has_beam(result: Result) -> bool:
    """Whether the result is that of a beam."""
    return "beam/m2" in result.arrays


def beam_facts(result: Result) -> Iterator[tuple[str, str]]:
    """The summary's entries on a beam, one for each axis."""
    if not has_beam(result):
        return
    names = "waist_radius", "waist_distance", "rayleigh_range", "divergence", "m2", "measured_m2"
    for axis, label in ((1, "Beam in x"), (0, "Beam in y")):
        *lengths, divergence, m2, measured = (result.arrays[f"beam/{n}"][axis] for n in names)
        waist, distance, rayleigh = (format_length(each, 3) for each in lengths)
        own = f"{measured:.2f}" if np.isfinite(measured) else "none"
        core = [result.arrays[f"beam/gaussian_waist_{n}"][axis] for n in ("radius", "distance")]
        fitted = " at ".join(format_length(each, 3) for each in core)
        yield (
            label,
            f"M2 {m2:.2f} (the frames alone give {own}); waist radius {waist} at {distance}; "
            f"Rayleigh range {rayleigh}; divergence {1e3 * divergence:.3g} mrad, half angle"
            + f". Gaussian fits give a waist of {fitted}"
            * bool(np.isfinite(core).all()),
        )


def caustic_figure(result: Result) -> "Figure":
    """The wave's radii against the distance, with the frames' own, along x and along y."""
    from matplotlib.figure import Figure  # The summary must not wait for it.

    figure, arrays = Figure(figsize=(12, 3.4), layout="constrained"), result.arrays
    planes = arrays["planes/distance"]
    z = np.linspace(planes.min(), planes.max(), 200)
    for axes, axis in zip(figure.subplots(1, 2, sharey=True), (1, 0), strict=True):
        waist, distance, rayleigh = (
            arrays[f"beam/{name}"][axis]
            for name in ("waist_radius", "waist_distance", "rayleigh_range")
        )
        radii = waist * np.hypot(1, (z - distance) / rayleigh)
        axes.plot(1e3 * z, 1e6 * radii, label="the wave's second moment")
        for name, mark, label in (
            ("measured_radius", "o", "the frames' second moment"),
            ("gaussian_radius", "x", "a Gaussian fitted to the wave, 1/e²"),
        ):
            axes.plot(1e3 * planes, 1e6 * arrays[f"beam/{name}"][:, axis], mark, label=label)
        axes.set(xlabel="distance (mm)", ylabel=f"radius along {'yx'[axis]} (µm)")
        axes.grid(alpha=0.3)
    axes.set_ylim(bottom=0)
    axes.legend()
    return figure
