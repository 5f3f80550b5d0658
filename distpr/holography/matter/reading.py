"""One way to read the holograms of a material, and its fit. It suits a frame at any binning."""

from typing import Any, NamedTuple

import numpy as np

from distpr.holography.matter.filters import ctf_filter, paganin_filter
from distpr.holography.matter.flats import divide_by
from distpr.holography.matter.powers import Powers, fitted_powers, weak_powers
from distpr.holography.matter.thin_object import ClearBeam, StoppableTask, ThinObject
from distpr.holography.matter.transfer import Ridge, responses
from distpr.holography.planes import Planes
from distpr.solvers.loop import run_recipe
from distpr.solvers.milestones import Slab, announce, milestone

ROUND = 12
"""The iterations between two estimates of the powers."""
SETTLED_NOISE = 0.95
"""A round that leaves more than this share of the noise's variance is the last."""
LEAST_FILLED = 0.05
"""The least share of the frame that an object is taken to fill."""
LEVELLED_CYCLES, LEVELLING = 4.0, 4.0
"""A clear beam holds the phase `LEVELLING` times as firmly as the images hold a change of so many
cycles across the frame. So it settles the slow changes, and leaves fine detail to the images. More
would slow the descent."""


class Reading(NamedTuple):
    """What is assumed of the object and of the images.

    Attributes:
        absorption: beta / delta.
        padding: the grid's width, in frames.
        shifts: `[plane, 2]`, beyond the stated ones, as shares of the frame's sides.
        drift: of the flat field: see `flats`.
        is_clear: a mask `[x, y]` of the frame, at any binning, where no matter lies. The padding
            continues its edges.
        start: the direct method from which a descent begins: "ctf" or "paganin".
    """

    absorption: float
    padding: float
    shifts: np.ndarray
    drift: np.ndarray
    is_clear: np.ndarray
    start: str = "ctf"

    @property
    def has_drifted(self) -> bool:
        """Whether the drift is more than a brightness for each plane."""
        return bool(self.drift[:, 1:].any())

    def thin_object(self, planes: Planes) -> ThinObject:
        """Return the object before planes on this padding, which are moved and evened out."""
        if self.shifts.any():
            moves = np.insert(self.shifts * planes.spectrum.shape, 0, 0, axis=1)
            planes.move_to(planes.places + moves)
        divide_by(planes, self.drift)
        return ThinObject(planes, self.absorption)


class Descent:
    """Fits a reading, and learns the powers as it goes. Every method is collective.

    `strength` multiplies Wiener's ridge.
    """

    def __init__(self, thin: ThinObject, reading: Reading, strength: float = 1.0) -> None:
        self.thin, self.reading, self._strength = thin, reading, strength
        self._frame, self._mask = min(thin.planes.spectrum.shape), clear_map(thin, reading.is_clear)
        self.task = StoppableTask(thin, thin.planes.plain_task.objective)
        self.errors: list[float] = []

    def ridge(self, powers: Powers) -> Ridge:
        """Return the ridge for these powers, which are means over the frame.

        A clear beam confines the object, which is that much stronger where it does lie. That
        counts for as long as the clear beam's own weight makes up for it elsewhere.
        """
        planes, is_clear = self.thin.planes, self.reading.is_clear
        wiener = powers.ridge(len(planes.images))

        def even(y: np.ndarray, x: np.ndarray) -> np.ndarray:
            return self._strength * wiener(y, x) * planes.noise_gain(y, x)

        if not is_clear.any():
            return even
        filled, weight = max(1 - is_clear.mean(), LEAST_FILLED), self._clear_weight(even)
        return lambda y, x: np.maximum(filled * (each := even(y, x)), each - weight)

    def _clear_weight(self, ridge: Ridge) -> float:
        """Return the weight that keeps the phase level in a clear beam: see `LEVELLING`."""
        thin, slow = self.thin, np.array([[LEVELLED_CYCLES / self._frame]])
        firmness = np.mean(responses(thin.planes, thin.absorption, slow, 0 * slow) ** 2)
        return LEVELLING * float(firmness + ridge(slow, 0 * slow).item())

    def weigh(self, ridge: Ridge, *vectors: np.ndarray) -> None:
        """Put the object under a ridge and its clear beam, and convert the vectors in place."""
        clear = None if self._mask is None else ClearBeam(self._mask, self._clear_weight(ridge))
        self.thin.weigh(ridge, clear, *vectors)

    def first_powers(self) -> Powers:
        """Return the powers for a weak object."""
        self.weigh(lambda y, x: 1 + 0 * y * x)
        return weak_powers(self.thin)

    def start(self, powers: Powers) -> np.ndarray:
        """Put the object under these powers, and return the vector of the reading's start."""
        thin, ridge = self.thin, self.ridge(powers)
        self.weigh(ridge)
        if self.reading.start == "paganin":
            return thin.vector(paganin_filter(thin)())
        return thin.vector(ctf_filter(thin, ridge, takes_logarithm=True)())

    def advance(self, x: np.ndarray, iterations: int) -> np.ndarray:
        """Return where so many iterations lead from `x`, which they take over."""
        return run_recipe(self.task, f"lbfgs:{iterations}", x, errors=self.errors).x

    def learn(
        self, x: np.ndarray, powers: Powers, most_rounds: int
    ) -> tuple[np.ndarray, Powers, float]:
        """Fit the phase and the powers by turns. Also returns the last score of `fitted_powers`.

        What a poor fit leaves counts as noise, so the ridge is high at first, and then falls.
        """

        def one_round() -> list[Any]:
            before = len(self.errors)
            found = self.advance(x, ROUND)
            history, self.errors[before:] = self.errors[before:], []
            return [
                Slab(found, self.thin.space.rows.length),
                *fitted_powers(self.thin, found, powers),
                history,
            ]

        for number in range(most_rounds):
            announce(f"fitting the phase and its spectrum, round {number + 1}")
            slab, learnt, surprise, history = milestone(f"phase, round {number + 1}", one_round)
            self.errors += history
            x, before, powers = slab.values.copy(), powers, Powers(*learnt)
            self.weigh(self.ridge(powers), x)
            if number and powers.noise > SETTLED_NOISE * before.noise:
                break
        return x, powers, surprise


def clear_map(thin: ThinObject, is_clear: np.ndarray) -> np.ndarray | None:
    """Return a frame's mask `[x, y]` of any binning as a map of the grid; None if it is empty."""
    if not is_clear.any():
        return None
    height, width = thin.planes.spectrum.shape
    x = np.array(thin.grid.frame_columns, int) * len(is_clear) // width
    return thin.grid.extended(is_clear[np.ix_(x, np.arange(height) * is_clear.shape[1] // height)])
