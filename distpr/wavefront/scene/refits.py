"""Error bars for a scene that the model does not explain to its noise.

All patches then err alike, so their scatter says too little. A few are fitted again under other
choices that are just as sound, and the error is how far those move the answer.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from distpr.contest.dealing import side_by_side
from distpr.parallel.communicator import Communicator
from distpr.wavefront.chain.instrument import Instrument
from distpr.wavefront.chain.start import zernikes_above
from distpr.wavefront.scene.patch import SOLVED, Patch

MORE_MODES, OTHER_DEFOCUS, WHITE_NOISE = "more modes", "defocus fitted", "white noise"
"""The names of some readings."""
SEARCH, REFIT = "search", "refit"
"""The stages of `auto` at which a fit is made."""
LEAST_EXCESS = 0.05
"""More freedom is tried if the reduced chi-square exceeds 1 by this much."""
MOST_LEFT = 0.3
"""It is needed if it leaves under this share of that excess. Otherwise it may only soak up another
fault of the model."""
NARROW_BAND = 0.75
"""The share of the cutoff beyond which even a perfect lens passes under 15%. A fit to far fewer
frequencies is no sound experiment: it sees nothing of the pupil's opposite rims together."""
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
    """A start's or a refit's outcome on the patch of this number, in plain values.

    A start has the `errors` on its way.
    """

    name: str
    stage: str
    patch: int
    chi_square: float
    values: list[float]
    errors: Sequence[float] = ()

    def explains(self, chi_square: float) -> bool:
        """Return whether it removes most of the excess of a fit with this reduced chi-square."""
        excess = chi_square - 1
        return excess > LEAST_EXCESS and self.chi_square - 1 < MOST_LEFT * excess


def readings(
    instrument: Instrument, free: np.ndarray, most_free: np.ndarray, chi_square: float
) -> list[Reading]:
    """Return the ways to refit a patch that the unknowns `free` fit with this reduced chi-square.

    Each departs in one choice. Near the noise, only more freedom could show anything new.
    """
    parameters = instrument.parameters
    is_defocus_free = (free & parameters.named("defocus trend", "defocus_scale")).any()
    freedoms = {
        MORE_MODES: most_free,
        OTHER_DEFOCUS: free if is_defocus_free else free | parameters.named("defocus trend"),
    }
    others = []
    if chi_square > SOLVED:
        fewer, (own,) = free.copy(), np.nonzero(free & zernikes_above(instrument, 1))
        fewer[own[len(own) - len(own) // 3 :]] = False
        freedoms["fewer modes"] = fewer
        others = [
            Reading(WHITE_NOISE, free, is_white=True),
            Reading("narrower band", free, band=NARROW_BAND),
        ]
    ways = [Reading(name, mask) for name, mask in freedoms.items() if (mask != free).any()]
    return ways + others if chi_square > 1 + LEAST_EXCESS else []


def refit(
    comm: Communicator,
    new_patch: Callable[[int, np.ndarray], Patch],
    ways: Sequence[Reading],
    starts: dict[int, np.ndarray],
    modes: np.ndarray,
    is_enough: Callable[[list[Attempt]], bool] = lambda refits: False,
) -> list[Attempt]:
    """Fit some patches in each way, from the `starts` under their numbers. Collective.

    `new_patch` takes a patch's number and its free unknowns. Those of the fitted `modes` that a
    reading does not free are set to zero.
    """

    def attempt(way: Reading, number: int) -> Attempt:
        start = np.where(modes & ~way.free, 0, starts[number])
        fit = new_patch(number, way.free).polish(start, band=way.band, is_white=way.is_white)
        return Attempt(way.name, REFIT, number, fit.chi_square, fit.values.tolist())

    tasks = [partial(attempt, way, number) for number in starts for way in ways]
    label = f"refitting {modes.sum()} modes in other ways"
    return side_by_side(comm, label, tasks, lambda plain: Attempt(*plain), is_enough)


def refitted_count(patches: int) -> int:
    """Return how many of so many patches are fitted again."""
    return min(-(-patches // PATCHES_PER_REFIT), MOST_REFITTED)


def shared_covariance(
    refits: Sequence[Attempt], values: np.ndarray, chi_squares: np.ndarray
) -> np.ndarray:
    """Return the covariance `[unknown, unknown]` of the error that all patches share.

    `values` `[patch, unknown]` and `chi_squares` are the patches' own fits. The error is the RMS
    of the readings' shifts, each of which is first averaged over the patches.
    """
    shifts: dict[str, list[np.ndarray]] = {}
    for each in refits:
        shift = (each.values - values[each.patch]) * _weight(each, chi_squares[each.patch])
        shifts.setdefault(each.name, []).append(shift)
    means = np.reshape([np.mean(each, axis=0) for each in shifts.values()], (-1, values.shape[1]))
    return means.T @ means / max(len(means), 1)


def in_any_direction(covariance: np.ndarray, modes: np.ndarray) -> np.ndarray:
    """Return the covariance with no variance among the masked `modes` under their mean.

    A few refits show the size of an error, but hardly its direction: it may lie in any one mode.
    """
    variances = covariance.diagonal()
    mean = variances[modes].sum() / max(modes.sum(), 1)
    return covariance + np.diag(np.maximum(mean - variances, 0) * modes)


def _weight(refit: Attempt, chi_square: float) -> float:
    """Return how much of a refit's shift is the error of an answer with this reduced chi-square.

    All of it, if the refit explains what the answer could not. Otherwise the noise's share is
    counted elsewhere. And a refit that leaves k times the answer's excess is itself expected to
    be `sqrt(k)` times as far off.
    """
    if refit.explains(chi_square):
        return 1.0
    excess = max(chi_square - 1, 0)
    return excess / np.sqrt((1 + excess) * max(refit.chi_square - 1, excess, 1e-9))
