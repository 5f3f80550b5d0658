"""The search for the focus: the distance at which a prior explains the holograms at least cost."""

import math
from dataclasses import dataclass, replace

import numpy as np

from distpr.holography.annealing import Estimate, iterate
from distpr.holography.planes import Planes

SCAN_ITERATIONS, REFINING_ITERATIONS = 10, 15
SCAN_STEP = 0.6
"""In samples of the first Fresnel zone's radius, `sqrt(wavelength * distance)`. The low frequencies
make the cost's valley several such steps wide."""
LEAST_TRIALS, MOST_TRIALS = 9, 60
MOST_MOVES = 4
"""How often a refinement may step aside before it has the least cost between two others."""


@dataclass(frozen=True)
class Scan:
    """The cost at each of some distances of the first plane, relative to that of no object."""

    distances: np.ndarray
    costs: np.ndarray

    @property
    def best(self) -> float:
        return float(self.distances[self.costs.argmin()])

    @property
    def spacing(self) -> float:
        """Of the distances, about the best."""
        return float(np.gradient(self.distances)[self.costs.argmin()])


@dataclass(frozen=True)
class Focus:
    """The distance that was found for the first plane, and the scan that led to it."""

    distance: float
    scan: Scan

    @property
    def depth(self) -> float:
        """The share of the scan's median cost that its best distance saves."""
        return float(1 - self.scan.costs.min() / max(np.median(self.scan.costs), 1e-30))

    @property
    def is_at_an_end(self) -> bool:
        gap = abs(self.scan.distances[[0, -1]] - self.distance).min()
        return bool(gap < 0.05 * self.scan.spacing)


def place_first_plane(planes: Planes, distance: float) -> None:
    """Move all the planes together."""
    planes.move_to(planes.places + [distance - planes.places[0, 0], 0, 0])


def scan_distances(planes: Planes, beam: Estimate, ends: tuple[float, float]) -> Scan:
    """Try a few iterations at each distance, and leave the planes at the best."""
    medium = planes.spectrum.medium
    unit = medium.sample**2 * medium.index / medium.wavelength / min(1, 2 * medium.cutoff) ** 2
    low, high = (math.copysign(math.sqrt(abs(end) / unit), end) for end in ends)
    radii = np.linspace(low, high, int(np.clip((high - low) / SCAN_STEP, LEAST_TRIALS, MOST_TRIALS)))
    distances, costs = radii * abs(radii) * unit, []
    for distance in distances:
        place_first_plane(planes, distance)
        costs.append(iterate(planes, beam, SCAN_ITERATIONS).value)
    found = Scan(distances, np.array(costs) / max(planes.cost_of_nothing, 1e-30))
    place_first_plane(planes, found.best)
    return found


def refine_focus(planes: Planes, start: Estimate, step: float, ends: tuple[float, float]) -> Estimate:
    """Move the planes to the vertex of a parabola through three costs that lie `step` apart."""
    origin = planes.places[0, 0]

    def at(steps: float) -> Estimate:
        """It starts from the same light on the camera, so only the prior has to catch up."""
        distance = float(np.clip(origin + steps * step, *ends))
        place_first_plane(planes, distance)
        x = planes.spectrum.carried(planes.space, start.x, origin - distance)
        return iterate(planes, replace(start, x=x), REFINING_ITERATIONS)

    costs, middle = {steps: at(steps).value for steps in (0, -1, 1)}, 0
    for _ in range(MOST_MOVES):
        least = min(costs, key=costs.__getitem__)
        if least == middle:
            break
        costs[2 * least - middle], middle = at(2 * least - middle).value, least
    left, centre, right = (costs[middle + side] for side in (-1, 0, 1))
    bend = left - 2 * centre + right
    return at(middle + (np.clip((left - right) / (2 * bend), -1, 1) if bend > 0 else 0))
