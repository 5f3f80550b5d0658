"""Refining where the planes lie, by fitting their distances and shifts together with the wave."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from distpr.errors import InputError
from distpr.fitting.terms import term_totals
from distpr.holography.planes import Planes
from distpr.parallel.space import TailedSpace
from distpr.solvers.interfaces import Evaluation
from distpr.solvers.loop import run_recipe

APPROACH = "averaged:5"
"""The recipe for a rough wave, with the planes at their stated places."""
REFINEMENT = "lbfgs:60"
"""The recipe that then fits the wave and the places together."""
MOVABLE = {"shift", "distance", "tilt"}
"""The names in `solver.fit` that move planes."""


@dataclass(frozen=True)
class _Joint:
    """The objective on a wave and on parameters that move the planes.

    `moves[parameter, plane]` is what one unit of a parameter adds to that plane's place.
    """

    planes: Planes
    space: TailedSpace
    nominal: np.ndarray
    moves: np.ndarray

    def place_planes(self, vector: np.ndarray) -> None:
        """Move the planes to where the parameters at the vector's end put them."""
        self.planes.move_to(self.nominal + np.tensordot(self.space.tail(vector), self.moves, 1))

    def evaluate(self, vector: np.ndarray, gradient: np.ndarray) -> Evaluation:
        self.place_planes(vector)
        waves, parts = self.planes.space, self.planes.plain_task.objective.parts
        x = self.space.body(vector)
        total = waves.combine(self.space.body(gradient))
        own = waves.new()
        slopes = []
        for term, sweeps in parts:
            term.apply(sweeps.gradient, x)
            term.add_back(waves.combine(own), 1 / len(parts))
            waves.combine(total, (1, total), (1, own))
            slopes.append(_moments(self.planes, (own * x.conj()).imag, 1))
        waves.release(own)
        self.space.set_tail(gradient, np.tensordot(self.moves, slopes, 2))
        misfits, squared = term_totals([term for term, _ in parts])
        return Evaluation(misfits.mean() / 2, self.planes.residuals.error(squared), 1.0)


def _moments(planes: Planes, density: np.ndarray, power: int) -> np.ndarray:
    """Return the spectrum's sums of `density * rate**power`, for the distance and both shifts.

    A rate is the derivative of the transfer function's phase by one of those three.
    """
    rows = planes.space.rows
    rates = planes.spectrum.phase_rates(rows.mine)
    return rows.total(np.array([(density * rate**power).sum(axis=1) for rate in rates]))


def require_enough_planes(planes: int, distances: int, fitted: Collection[str]) -> None:
    """Raise an `InputError` if so few planes or distances cannot determine what is `fitted`."""
    if planes < 3 and {"shift", "distance"} & set(fitted):
        raise InputError(
            "Two holograms can be fitted wherever they lie. Leave shift and distance out of "
            "solver.fit, or give three planes or more. To find the focus, give optics.distance "
            'as { search = ["5 um", "40 um"] }.'
        )
    if distances < 2 and "tilt" in fitted:
        raise InputError(
            "At one distance a tilt only displaces the object. Leave tilt out of solver.fit."
        )


def register(planes: Planes, x: np.ndarray, fitted: Collection[str]) -> None:
    """Move the planes to where they fit best. The one nearest distance 0 stays.

    A tilt alone displaces every plane, in proportion to its distance.
    """
    plain, nominal = planes.plain_task, planes.places
    x = run_recipe(plain, APPROACH, x).x
    anchor = np.argmin(abs(nominal[:, 0]))
    is_tilt_alone = "tilt" in fitted and "shift" not in fitted
    wanted = np.tile([name in fitted for name in ("distance", "shift", "shift")], (len(nominal), 1))
    wanted[anchor] = False
    moves = np.diag(wanted.ravel() * 1.0).reshape(-1, *nominal.shape)
    if is_tilt_alone:
        levers = nominal[:, 0] - nominal[anchor, 0]
        tilts = [np.outer(levers / np.linalg.norm(levers), axis) for axis in np.eye(3)[1:]]
        moves = np.concatenate([moves, tilts])
    # In these units each parameter has about the curvature that the wave has.
    moves /= np.sqrt(_moments(planes, abs(x) ** 2, 2) / (2 * len(nominal)) + 1e-30)

    space = TailedSpace(planes.space.rows, planes.space.width, planes.space.precision, len(moves))
    joint, vector = _Joint(planes, space, nominal, moves), space.combine(space.new())
    space.body(vector)[:] = x
    task = replace(plain, space=space, objective=joint)  # type: ignore[arg-type]
    joint.place_planes(run_recipe(task, REFINEMENT, vector, memory=8).x)
    if is_tilt_alone:
        planes.move_to(
            planes.places + np.append(0, drift(planes.places, nominal) * nominal[anchor, 0])
        )


def drift(places: np.ndarray, nominal: np.ndarray) -> np.ndarray:
    """Return the planes' sideways displacement `[y, x]`, in samples for each metre of distance."""
    return np.polyfit(nominal[:, 0], (places - nominal)[:, 1:], 1)[0]
