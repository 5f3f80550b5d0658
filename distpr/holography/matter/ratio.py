"""Finding delta / beta from the images.

Absorption shows alike at all distances, and refraction grows with the distance. So several tell
the two apart. In one, the ratio only bends the spectrum at its lowest frequencies, as another
object could too.
"""

from typing import NamedTuple

import numpy as np

from distpr.holography.matter.candidates import Fitted, Search
from distpr.holography.matter.reading import Reading

TRIED = 100.0, 10.0, 1000.0
"""The first ratios that are tried. They span soft tissue and metals, at usual energies."""
LEAST, MOST = 0.3, 3e4
"""The search stays between these."""
REFINEMENTS = 0.8, 0.25
"""The steps to either side of the best so far, in the ratio's logarithm."""
LEAST_SPREAD = 0.05
"""A floor on the relative error, for the fits that are compared have not quite converged."""
MOST_SPREAD = 0.3
"""The largest usable relative error. The phase's slow changes scale with the ratio."""


class Ratio(NamedTuple):
    """Delta / beta, and the standard deviation of its logarithm: infinite if one end is open."""

    value: float
    spread: float

    @property
    def is_determined(self) -> bool:
        return self.spread <= MOST_SPREAD


def find_ratio(search: Search, reading: Reading) -> Ratio:
    """Return the ratio under which the images are likeliest. Collective."""
    scores: dict[float, float] = {}

    def try_these(logarithms: list[float]) -> float:
        fresh = {round(float(np.clip(each, np.log(LEAST), np.log(MOST))), 6) for each in logarithms}
        names = {f"delta/beta {np.exp(each):.4g}": each for each in sorted(fresh - set(scores))}
        entries = {
            name: Fitted(reading).but(absorption=np.exp(-each)) for name, each in names.items()
        }
        if entries:
            ranked = search.hold("ratios", entries, search.learnt)
            scores.update({names[each.name]: each.score for each in ranked})
        return min(scores, key=scores.__getitem__)

    best = try_these(np.log(TRIED).tolist())
    while best in (min(scores), max(scores)) and np.log(LEAST) + 1e-3 < best < np.log(MOST) - 1e-3:
        best = try_these([best + np.log(10) * (1 if best == max(scores) else -1)])
    for step in REFINEMENTS:
        best = try_these([best - step, best + step])
    logarithms, rises = np.array(sorted(scores.items())).T - [[0], [scores[best]]]
    return _from_scores(logarithms, rises, search.chance / 10)


def _from_scores(logarithms: np.ndarray, rises: np.ndarray, allowed: float) -> Ratio:
    """Return the ratio at the least of some scores, given in order by their rise over it.

    `allowed` is the rise that counts as one standard deviation.
    """
    least, bounds = int(rises.argmin()), []
    best = logarithms[least]
    for side in (logarithms < best, logarithms > best):
        # Each trial that is clearly worse bounds the spread, as if the score were a parabola.
        is_worse = side & (rises > allowed)
        gaps = abs(logarithms[is_worse] - best)
        bounds.append(min(gaps * np.sqrt(allowed / rises[is_worse]), default=np.inf))
    if 0 < least < len(rises) - 1 and np.isfinite(near := rises[least - 1 : least + 2]).all():
        bend, slope, _ = np.polyfit(logarithms[least - 1 : least + 2] - best, near, 2)
        best -= slope / (2 * bend) if bend > 0 else 0
    return Ratio(float(np.exp(best)), float(max(*bounds, LEAST_SPREAD)))


def better_ratio(search: Search, stated: Fitted) -> float | None:
    """Return a ratio that fits clearly better than that of a fit, if there is one. Collective."""
    if search.leaves_only_noise(stated):
        return None
    factors = {"the stated ratio": 1, "a third of it": 3, "three times it": 1 / 3}
    absorption = stated.reading.absorption
    entries = {
        name: stated.but(search.chance * (each != 1), absorption=absorption * each)
        for name, each in factors.items()
    }
    if factors[search.hold("the stated ratio", entries, search.learnt)[0].name] == 1:
        return None
    found = find_ratio(search, stated.reading)
    return found.value if found.is_determined else None
