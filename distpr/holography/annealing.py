"""Short runs with a prior whose strength follows the residual.

The strength is in proportion to the *scatter*, the RMS of what the fit leaves unexplained, as in
the scaled lasso. That is the whole contrast at first, when a strong prior removes the twin image
quickly. It is the noise in the end, whether or not that was stated.
"""

import math
from dataclasses import astuple, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from distpr.fitting.priors import Material, Prior
from distpr.holography.planes import Planes
from distpr.optics.units import format_length
from distpr.schema.stacks import centred
from distpr.solvers.descent import formed
from distpr.solvers.fista import AcceleratedProximal, MomentumState
from distpr.solvers.milestones import Slab, announce, milestone, stopping_point

SPARSITY = 0.6
"""The weight of sparsity, in units of the scatter."""
VARIATION = 0.35
"""The weight of total variation, likewise. Together the two just flatten noise, and each still lets
the residual of a dense object fall from round to round."""
ALONE = 1.5
"""The factor on either weight where the other penalty is not in use."""
KNEE = 25.0
"""Where the penalties level off, in units of the scatter. What stands this far out of the noise is
surely part of the object, and need not be shrunk."""
LEAST_SCATTER = 3e-4
"""A floor on the scatter, as a share of the beam's amplitude. Under a weaker prior, the twin image
of clean data would take thousands of iterations to fade."""
CLEAR_OF_NOISE = 4.0
"""A sample is occupied if it is this many times the scatter off the level."""
STRONGER = 3.0
"""Materials and distances are compared under a prior this much stronger than the final one. That
one lets some noise through, so whatever leaves the wave more freedom would gain by fitting it."""
OUT_OF_REACH = 1e3
"""A bound of this many times the mean amplitude is none."""
ROUNDS = 3
"""Enough rounds for the scatter to settle after a small change."""
GROWING_ROUNDS = 6
"""Enough rounds for it to settle from a clear beam."""
ROUND = 10
"""The iterations between two estimates of the scatter."""


@dataclass(frozen=True)
class PriorChoice:
    """Which priors hold.

    Attributes:
        strength: multiplies the weights that the scatter gives them.
        hides_the_beam: whether no clear beam is in sight, so that its level bounds no absorber.
    """

    is_sparse: bool = False
    is_piecewise_flat: bool = False
    material: Material = "any"
    strength: float = 1.0
    hides_the_beam: bool = False

    @property
    def needs_an_even_beam(self) -> bool:
        """Whether the priors refer to the beam's level."""
        return self.is_sparse or (self.material != "any" and not self.hides_the_beam)

    @property
    def names(self) -> list[str]:
        """The priors' names, as the key `object.prior` takes them."""
        penalties = {"sparsity": self.is_sparse, "total-variation": self.is_piecewise_flat}
        names = [name for name, holds in penalties.items() if holds]
        return names if self.material == "any" else [*names, self.material]


@dataclass(frozen=True)
class Estimate:
    """A wave, with what is known so far of the beam and the noise.

    Attributes:
        x: this rank's rows of the wave's spectrum.
        level: the amplitude of the clear beam.
        scatter: the RMS, for each sample, of the residual brought back to the object.
        is_convex: whether the penalties have no knee. A knee needs a good start.
        value: the misfit plus the penalties.
    """

    x: np.ndarray
    choice: PriorChoice
    level: float
    scatter: float
    is_convex: bool = True
    value: float = math.inf
    error: float = math.inf

    def plain(self, planes: Planes) -> list[Any]:
        """Return the estimate as plain values, which a milestone can store."""
        numbers = self.level, self.scatter, self.is_convex, self.value, self.error
        return [Slab(self.x, planes.space.rows.length), astuple(self.choice), *numbers]

    @classmethod
    def of(cls, plain: list[Any]) -> "Estimate":
        """Rebuild an estimate from what `plain` returned."""
        wave, choice, *numbers = plain
        return cls(wave.values.copy(), PriorChoice(*choice), *numbers)

    def prior(self, planes: Planes) -> Prior:
        """Return the prior, with the weights that this estimate's scatter gives it."""
        choice = self.choice
        unit = self.scatter * choice.strength
        unit *= 1 if choice.is_sparse and choice.is_piecewise_flat else ALONE
        # Where samples are finer than the light's detail, an edge is spread over several of them.
        spread = max(1, 0.5 / planes.spectrum.medium.cutoff)
        is_unbounded = choice.hides_the_beam and choice.material == "pure-absorption"
        return Prior(
            level=self.level * (OUT_OF_REACH if is_unbounded else 1),
            sparsity=SPARSITY * unit * choice.is_sparse,
            variation=VARIATION * unit * spread * choice.is_piecewise_flat,
            knee=math.inf if self.is_convex else KNEE * self.scatter,
            material=choice.material,
        )


def clear_beam(planes: Planes, choice: PriorChoice) -> Estimate:
    """Return the estimate with no object, for which all the contrast counts as scatter."""
    x = planes.plane_wave(1.0)
    return _with_level_and_scatter(planes, Estimate(x, choice, level=1.0, scatter=0.0), x)


def with_stronger_prior(estimate: Estimate) -> Estimate:
    """Return the estimate with its prior `STRONGER` times as strong."""
    return replace(estimate, scatter=STRONGER * estimate.scatter)


def iterate(planes: Planes, start: Estimate, iterations: int) -> Estimate:
    """Return the estimate after some iterations of FISTA, with the start's prior held fixed."""
    state = _begin(planes, start)
    _advance(planes, start, state, iterations)
    return replace(start, x=state.x, value=state.value, error=state.error)


def cost_after(planes: Planes, start: Estimate, iterations: int) -> float:
    """Return the value that `iterate` reaches, and keep it as a milestone."""
    announce(f"trying the distance {format_length(planes.places[0, 0], 3)}")
    label = f"cost at {planes.places[0, 0]:.6g} m"
    return milestone(label, lambda: iterate(planes, start, iterations).value)


def anneal(
    planes: Planes, start: Estimate, rounds: int, errors: list[float] | None = None
) -> Estimate:
    """Run rounds of FISTA, with the level and the scatter estimated anew after each.

    Returns the new estimate. Each iteration's error is appended to `errors`.
    """

    def run() -> tuple[list[Any], list[float]]:
        estimate, state, history = start, _begin(planes, start), []
        for _ in range(rounds):
            state.value = math.inf  # The values under two priors do not compare.
            history += _advance(planes, estimate, state, ROUND)
            estimate = _with_level_and_scatter(planes, estimate, state.x, state.previous)
        found = replace(estimate, x=state.x, value=state.value, error=state.error)
        return found.plain(planes), history

    announce(f"annealing the wave, {rounds * ROUND} iterations")
    found, history = milestone(f"annealing for {rounds} rounds", run)
    if errors is not None:
        errors += history
    return Estimate.of(found)


def anneal_from_beam(
    planes: Planes, start: Estimate, *, is_convex: bool, errors: list[float] | None = None
) -> Estimate:
    """Anneal from a clear beam: under convex penalties, then with a knee unless `is_convex`."""
    convex = anneal(planes, replace(start, is_convex=True), GROWING_ROUNDS, errors)
    return anneal(planes, replace(convex, is_convex=is_convex), GROWING_ROUNDS, errors)


class Outline(NamedTuple):
    """How a wave departs from the clear beam, within the frame.

    Attributes:
        occupancy: the share of the frame on which it does so, clear of the noise.
        gain: the share of that departure's energy by which the wave is brighter than the beam.
    """

    occupancy: float
    gain: float


def outline(planes: Planes, estimate: Estimate) -> Outline:
    """Measure how the estimate's wave departs from the clear beam. Collective."""
    plane = planes.object_plane
    grid = plane.pipeline.y.outputs, plane.pipeline.x.outputs
    rows, columns = map(centred, planes.spectrum.shape, grid)
    wave = plane.wave(estimate.x)[:, rows.start : rows.stop]
    departure, gain = abs(wave - estimate.level), np.maximum(abs(wave) - estimate.level, 0)
    is_occupied = departure > CLEAR_OF_NOISE * estimate.scatter
    is_occupied &= np.isin(plane.lines.mine, columns)[:, None]
    sums = [(each * is_occupied).sum(axis=1, dtype=float) for each in (1, departure**2, gain**2)]
    occupied, departed, gained = plane.lines.total(np.array(sums))
    return Outline(occupied / (len(rows) * len(columns)), gained / max(departed, 1e-30))


def _begin(planes: Planes, start: Estimate) -> MomentumState:
    """Return FISTA's first state, on a copy of the start's wave."""
    x = planes.space.combine(planes.space.new(), (1, start.x))
    return AcceleratedProximal().start(planes.plain_task, x)


def _advance(planes: Planes, under: Estimate, state: MomentumState, steps: int) -> list[float]:
    """Take steps of FISTA under an estimate's prior, and return the error after each."""
    task, errors = planes.with_prior(planes.plain_task, under.prior(planes)), []
    for _ in range(steps):
        stopping_point()
        AcceleratedProximal().step(task, state)
        errors.append(state.error)
    return errors


def _with_level_and_scatter(planes: Planes, estimate: Estimate, *waves: np.ndarray) -> Estimate:
    """Return the estimate with the level and the scatter that the first wave's residual gives.

    Every wave is raised to the new level, in place.
    """
    space, sets = planes.space, planes.plain_task.constraints.measurements
    samples = planes.measurements.pixels * planes.pipeline.binning**2
    beam, sums = planes.plane_wave(1.0), np.zeros(2)
    for each in sets:
        with formed(space) as move:
            each.add_move(waves[0], move, 1.0)
            sums += space.inner((beam, move), (move, move))
    rise, mean_square = sums / samples
    for wave in waves:
        space.combine(wave, (1, wave), (rise, beam))
    space.release(beam)
    noise = planes.noise_error * math.sqrt(planes.spectrum.medium.band_share)
    scatter = max(math.sqrt(max(mean_square - rise**2, 0)), noise) / math.sqrt(len(sets))
    return replace(estimate, level=estimate.level + rise, scatter=max(scatter, LEAST_SCATTER))
