"""What an effect declares, and what it computes: on the pupil's maps, or on the images.

An effect does nothing while its unknowns are zero, and the chain then skips it.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from distpr.wavefront.geometry.framing import Framing
from distpr.wavefront.geometry.grid import PupilGrid
from distpr.wavefront.geometry.optics import Optics


@dataclass(frozen=True)
class Unknowns:
    """A named block of an effect's unknowns.

    Attributes:
        prior: the standard deviation about zero that is expected before any data.
        each: what has values of its own. An effect on the pupil has one set for the instrument.
        unit: of the result's `fitted/NAME`: "" for a pure number, and None to report nothing.
        power_of_counts: 1 for a level of light, and -1 for an amount per count. The chain's images
            are scaled, and this undoes that for the result.
    """

    name: str
    size: int = 1
    lower: float = -np.inf
    upper: float = np.inf
    prior: float = np.inf
    each: Literal["instrument", "source", "plane"] = "instrument"
    unit: str | None = ""
    power_of_counts: int = 0


class Effect(ABC):
    """What both kinds of effect declare. Their methods get `unknowns` end to end, as `values`.

    Attributes:
        fit_name: the name in `solver.fit` that frees its unknowns, if there is one.
        candidate: whether `auto` may try it. A "doubtful" effect readily hides a wrong model, so it
            needs more proof than a "usual" one.
    """

    unknowns: ClassVar[tuple[Unknowns, ...]]
    fit_name: ClassVar[str | None] = None
    candidate: ClassVar[Literal["usual", "doubtful"] | None] = None

    @classmethod
    def trials(cls, optics: Optics, framing: Framing) -> list[list[str]]:
        """Return the names that `auto` frees together in each trial: by default all, in one."""
        return [[each.name for each in cls.unknowns]]

    @classmethod
    def reported(cls, values: np.ndarray, sigmas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return what the result holds for a block's fitted values and their error bars."""
        return values, sigmas


class Screen(NamedTuple):
    """A factor on the pupil's amplitude, and radians added to its phase at the reference colour.

    Each is a map `[y, x]` or a number. The same pair holds their changes, and gradients by them.
    """

    transmission: np.ndarray | float
    phase: np.ndarray | float


class PupilEffect(Effect):
    """A thin screen in the pupil. `values` is a vector, and `grid` may have only some of the rows.

    `spares_remainder` says that the screen dims the aperture, but not a pixel-wise remainder.
    """

    spares_remainder: ClassVar[bool] = False

    def __init__(self, optics: Optics, grid: PupilGrid) -> None:
        self.optics, self.grid = optics, grid

    @abstractmethod
    def forward(self, values: np.ndarray) -> Screen:
        """Return the screen."""

    @abstractmethod
    def adjoint(self, values: np.ndarray, screen: Screen, by_screen: Screen) -> np.ndarray:
        """From a gradient by the `screen` that `forward` gave, return that by the values."""

    @abstractmethod
    def tangent(self, values: np.ndarray, screen: Screen, which: int) -> Screen:
        """Return the screen's derivative by one of the values."""


class ImageEffect(Effect):
    """A change of stamps `[image, y, x]` of one `shape`. `values` is `[image, value]`.

    The methods must leave their arguments unchanged. They all get the images as they arrive.

    Attributes:
        acts_on: the "light" of a source of unit flux, as the camera's pixels take it; the
            "background" under it; or the "counts", which are their sum after the exposure. The
            last two are `(counts - level) / unit`, with the `level` and `unit` of `Loaded`.
        cuts: where each of these stamps lies in its frame.
    """

    acts_on: ClassVar[Literal["light", "background", "counts"]]

    def __init__(self, optics: Optics, framing: Framing, numbers: Sequence[int]) -> None:
        self.optics, self.framing = optics, framing
        self.cuts = [framing.cuts[number] for number in numbers]
        self.shape = len(self.cuts[0].rows), len(self.cuts[0].columns)

    @abstractmethod
    def forward(self, images: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return the changed images."""

    @abstractmethod
    def adjoint(
        self, images: np.ndarray, values: np.ndarray, by_output: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """From a gradient by the output, return those by the images and by the values."""

    @abstractmethod
    def tangent(self, images: np.ndarray, values: np.ndarray, which: int) -> np.ndarray:
        """Return the output's derivative by one of each image's values."""

    @abstractmethod
    def carry(self, images: np.ndarray, values: np.ndarray, changes: np.ndarray) -> np.ndarray:
        """Return the output's changes for small changes `[..., image, y, x]` of the images."""
