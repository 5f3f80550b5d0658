"""Error bars for a scene that the model does not explain to its noise.

All patches then err alike, so their scatter says too little. A few are fitted again under other
choices that are just as sound, and the error is how far those move the answer.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distpr.wavefront.chain.instrument import Instrument
from distpr.wavefront.chain.start import zernikes_above

MORE_MODES = "more modes"
SEARCH, REFIT = "search", "refit"
"""The stages of `auto` at which a fit is made."""
PATCHES_PER_REFIT = 9
"""One patch in so many is fitted again, which takes about a third as long as solving them all."""
MOST_REFITTED = 3
"""The most patches that are. More would tell little more of an error that they share."""


class Reading(NamedTuple):
    """One way to fit a patch. `free` masks the unknowns; for the rest see `Patch.polish`."""

    name: str
    free: np.ndarray
    band: float = 1.0
    is_white: bool = False


class Attempt(NamedTuple):
    """A start's or a refit's outcome on the patch of this number, in plain values."""

    name: str
    stage: str
    patch: int
    chi_square: float
    values: list[float]


def readings(instrument: Instrument, free: np.ndarray, most_free: np.ndarray) -> list[Reading]:
    """Return the other ways to fit a patch, each of which departs in one choice from `free`."""
    fewer, (own,) = free.copy(), np.nonzero(free & zernikes_above(instrument, 1))
    fewer[own[len(own) - len(own) // 3 :]] = False
    parameters = instrument.parameters
    is_defocus_free = (free & parameters.named("defocus trend", "defocus_scale")).any()
    defocus = free if is_defocus_free else free | parameters.named("defocus trend")
    freedoms = {MORE_MODES: most_free, "fewer modes": fewer, "defocus fitted": defocus}
    return [
        *(Reading(name, mask) for name, mask in freedoms.items() if (mask != free).any()),
        Reading("white noise", free, is_white=True),
        Reading("lower half of the band", free, band=0.5),
    ]


def refitted_count(patches: int) -> int:
    """Return how many of so many patches are fitted again."""
    return min(-(-patches // PATCHES_PER_REFIT), MOST_REFITTED)


def shared_covariance(
    refits: Sequence[Attempt], values: np.ndarray, chi_squares: np.ndarray
) -> np.ndarray:
    """Return the covariance `[unknown, unknown]` of the error that all patches share.

    `values` `[patch, unknown]` and `chi_squares` are the patches' own fits. Each reading's shift
    from those is averaged over the patches, and counts only as far as their misfit is no noise. A
    reading that leaves k times that misfit is expected to be `sqrt(k)` times as far off as the
    answer, so its shift is divided by that.
    """
    shifts: dict[str, list[np.ndarray]] = {}
    for each in refits:
        own = chi_squares[each.patch]
        excess = max(own - 1, 0)
        weight = excess / max(own, 1) * excess / max(each.chi_square - 1, excess, 1e-9)
        shifts.setdefault(each.name, []).append((each.values - values[each.patch]) * weight**0.5)
    means = np.reshape([np.mean(each, axis=0) for each in shifts.values()], (-1, values.shape[1]))
    return means.T @ means / max(len(means), 1)
