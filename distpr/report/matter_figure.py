"""The panels of an object of one material: its phase in radians, and a profile through it."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize

from distpr.report.as_stored import layout_of, upright
from distpr.report.matter import trusted_features
from distpr.report.panels import label_axes, remark, show_map
from distpr.results.result import Result


def draw_matter(picture: Axes, profile: Axes, result: Result) -> None:
    """Show the phase as it is stored, over its whole range, and its row with the most matter.

    The amplitude is left out: it follows from the phase.
    """
    phase, layout = result.phase, layout_of(result)
    show_map(picture, phase, "Phase (rad)", "gray", Normalize(phase.min(), phase.max()), layout)
    label_axes(picture, layout)
    remark(picture, trusted_features(result))

    rows = upright(phase, layout)
    row, error = int(rows.sum(axis=1).argmin()), float(result.arrays["uncertainty"])
    picture.axhline(row, color="C1", linestyle=":", linewidth=1)
    across, values = (np.arange(rows.shape[1]) + 0.5) / rows.shape[1], rows[row]
    profile.plot(across, values, "C1", linewidth=1)
    label = f"± {error:.2g} rad RMS"
    profile.fill_between(across, values - error, values + error, color="C1", alpha=0.3, label=label)
    profile.set(title="Along the dotted line (rad)", xlabel="share of the frame", xlim=(0, 1))
    profile.legend(loc="best")
    profile.grid(alpha=0.3)
