"""The eigenvalues of several misfits' Hessians, as a table and as a figure."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

Spectra = Mapping[str, list[np.ndarray]]
"""For each misfit, the sorted eigenvalues of each plane."""


def spectrum_table(spectra: Spectra) -> str:
    """Quantiles of each misfit's eigenvalues, and the share of negative ones, as text."""
    header = "".join(f"{each:>11}" for each in ("least", "1%", "median", "99%", "greatest"))
    lines = [f"{'misfit':<15}{header}   negative"]
    for name, planes in spectra.items():
        values = np.concatenate(planes)
        cells = "".join(f"{each:>11.3g}" for each in np.quantile(values, [0, 0.01, 0.5, 0.99, 1]))
        lines.append(f"{name:<15}{cells}{np.mean(values < 0):>11.1%}")
    return "\n".join(lines)


def spectrum_figure(spectra: Spectra) -> Figure:
    """The sorted eigenvalues of each plane, in one colour for each misfit."""
    figure = Figure(figsize=(8, 5), layout="constrained")
    axes, shares = figure.subplots(), np.linspace(0, 1, 2001)
    for number, (name, planes) in enumerate(spectra.items()):
        for plane, values in enumerate(planes):
            style = f"C{number}{'--' if number % 2 else '-'}"
            axes.plot(shares, np.quantile(values, shares), style, label=None if plane else name)
    axes.set_yscale("symlog", linthresh=1)
    axes.set(title="The Hessian of each plane", xlabel="share of eigenvalues", ylabel="eigenvalue")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(alpha=0.3)
    axes.legend()
    return figure
