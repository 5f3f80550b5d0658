"""The search for the focus: the distance at which a prior explains the holograms at least cost."""

import math
from dataclasses import dataclass, replace

import numpy as np

from distpr.holography.annealing import Estimate, cost_after, iterate
from distpr.holography.planes import Planes

Range = tuple[float, float]
"""The least and the greatest distance of the first plane, in metres."""

SCAN_ITERATIONS = 10
"""Iterations at each distance of a scan. The costs need only rank the distances, not converge."""
REFINING_ITERATIONS = 15
"""Iterations at each distance near the focus, where the costs differ less."""
SCAN_STEP = 0.6
"""The step of a scan in the first Fresnel zone's radius, `sqrt(wavelength * distance)`, in samples.
The low frequencies make the cost's valley several such steps wide."""
LEAST_TRIALS = 9
"""The fewest distances in a scan, so that a narrow range still shows the cost's valley."""
MOST_TRIALS = 60
"""The most distances in a scan. A wider range gets longer steps, to bound the time."""
SPACING_PROBE = 0.15
"""The share of the planes' span by which `spacing_margin` moves one. Far more than a stage is off
by, so that sound planes fit worse on both sides."""
MOST_MOVES = 4
"""How often a refinement may step aside before it has the least cost between two others."""


@dataclass(frozen=True)
class Scan:
    """The cost at some distances of the first plane, in metres, relative to that of no object."""

    distances: np.ndarray
    costs: np.ndarray

    @property
    def best(self) -> float:
        return float(self.distances[self.costs.argmin()])


@dataclass(frozen=True)
class Focus:
    """The distance that was found for the first plane, in metres, and the scan that led to it."""

    distance: float
    scan: Scan

    @property
    def is_at_an_end(self) -> bool:
        """Whether the focus is within a twentieth of a step of either end of the scan."""
        distances = self.scan.distances
        gaps = abs(distances[[0, -1]] - self.distance) / np.diff(distances)[[0, -1]]
        return bool(gaps.min() < 0.05)


def _unit_distance(planes: Planes) -> float:
    """Return the distance in metres whose first Fresnel zone's radius is the finest detail."""
    medium = planes.spectrum.medium
    return medium.sample**2 * medium.index / medium.wavelength / min(1, 2 * medium.cutoff) ** 2


def scan_spacing(planes: Planes) -> float:
    """Return the distance in metres between two trials of a scan, where the planes now lie."""
    unit = _unit_distance(planes)
    return SCAN_STEP * unit * (2 * math.sqrt(abs(planes.places[:, 0]).min() / unit) + SCAN_STEP)


def place_first_plane(planes: Planes, distance: float) -> None:
    """Move all the planes together, so that the first is `distance` metres from the object."""
    planes.move_to(planes.places + np.array([distance - planes.places[0, 0], 0, 0]))


def scan_distances(planes: Planes, beam: Estimate, ends: Range) -> Scan:
    """Try a few iterations at each distance, and leave the planes at the best."""
    unit = _unit_distance(planes)
    low, high = (math.copysign(math.sqrt(abs(end) / unit), end) for end in ends)
    trials = int(np.clip((high - low) / SCAN_STEP, LEAST_TRIALS, MOST_TRIALS))
    radii = np.linspace(low, high, trials)
    distances, costs = radii * abs(radii) * unit, []
    for distance in distances:
        place_first_plane(planes, distance)
        costs.append(cost_after(planes, beam, SCAN_ITERATIONS))
    found = Scan(distances, np.array(costs) / max(planes.clear_beam_cost, 1e-30))
    place_first_plane(planes, found.best)
    return found


def _refocused(planes: Planes, start: Estimate, origin: float, distance: float) -> Estimate:
    """Move the first plane from `origin` to `distance`, and return the estimate refitted there.

    It starts from the same light on the camera, so only the prior has to catch up.
    """
    place_first_plane(planes, distance)
    x = planes.spectrum.propagated(planes.space, start.x, origin - distance)
    return iterate(planes, replace(start, x=x), REFINING_ITERATIONS)


def sharpness(planes: Planes, start: Estimate) -> float:
    """Return the share by which the cost rises half a scan's spacing away, on the lower side.

    It is negative if the object is sharper there, and near zero if nothing comes into focus.
    """
    places, origin, step = planes.places, planes.places[0, 0], scan_spacing(planes) / 2
    here, *sides = (_refocused(planes, start, origin, origin + n * step).value for n in (0, -1, 1))
    planes.move_to(places)
    return min(sides) / here - 1 if here > 0 else 0.0


def spacing_margin(planes: Planes, start: Estimate) -> float:
    """Return the share by which the cost rises if the farthest plane alone is moved.

    Of the two directions, the lower cost counts. It is negative if the plane fits better elsewhere.
    """
    places, costs = planes.places, []
    move = np.zeros_like(places)
    move[abs(places[:, 0]).argmax(), 0] = SPACING_PROBE * np.ptp(places[:, 0])
    for side in (0, -1, 1):
        planes.move_to(places + side * move)
        costs.append(cost_after(planes, start, REFINING_ITERATIONS))
    planes.move_to(places)
    return min(costs[1:]) / costs[0] - 1 if costs[0] > 0 else 0.0


def focused(
    planes: Planes, start: Estimate, ends: Range | None, spacings: float = 0.25
) -> Estimate:
    """Refine the focus within `ends`, and return the estimate there. None leaves it as it is.

    The planes move to the vertex of a parabola through three costs, which lie `spacings` of the
    scan's spacing apart.
    """
    if ends is None:
        return start
    origin, step = planes.places[0, 0], spacings * scan_spacing(planes)

    def at(steps: float) -> Estimate:
        return _refocused(planes, start, origin, float(np.clip(origin + steps * step, *ends)))

    costs, middle = {steps: at(steps).value for steps in (0, -1, 1)}, 0
    for _ in range(MOST_MOVES):
        least = min(costs, key=costs.__getitem__)
        if least == middle:
            break
        beyond = 2 * least - middle
        costs[beyond] = at(beyond).value
        middle = least
    left, centre, right = (costs[middle + side] for side in (-1, 0, 1))
    bend = left - 2 * centre + right
    vertex = at(middle + (np.clip((left - right) / (2 * bend), -1, 1) if bend > 0 else 0))
    return vertex if vertex.value <= centre else at(middle)  # A narrow valley is no parabola.
