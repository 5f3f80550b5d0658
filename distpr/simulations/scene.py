"""What defines a simulated case."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from distpr.parallel.slabs import Slabs
from distpr.transform.planner import Planner


@dataclass(frozen=True)
class SplitPlanes:
    """The planes of an array, each split over the ranks along its first axis.

    Attributes:
        rows: how that axis is split.
        shape: of one whole plane, or volume.
        planes: this rank's rows of each, with any further axes flattened.
    """

    rows: Slabs
    shape: tuple[int, ...]
    planes: Sequence[np.ndarray]
    first: int = 0
    """Where `rows` begin, if they are only a band of the array. The rest is zero."""


@dataclass(frozen=True)
class LazyPlanes(Sequence):
    """Planes that are made when they are read, so that only one takes memory at a time."""

    makers: list[Callable[[], np.ndarray]]

    def __len__(self) -> int:
        return len(self.makers)

    def __getitem__(self, plane: Any) -> Any:
        return self.makers[plane]()


@dataclass(frozen=True)
class Exposure:
    """What a simulation yields.

    Attributes:
        images: the noiseless images.
        arrays: the other arrays, by the names of their file and their dataset.
        document: the keys of the problem file.
    """

    images: SplitPlanes
    arrays: dict[str, dict[str, SplitPlanes]]
    document: dict[str, Any]
    filtered: Callable[[np.ndarray], np.ndarray] | None = None
    """Removes from an image the frequencies that its light cannot hold."""


class Scene(Protocol):
    """A recipe for simulated data whose answer is known."""

    @property
    def description(self) -> str:
        """The scene in a few words, for the first line of its problem file."""

    @property
    def size(self) -> int:
        """The grid's width, unless another is asked for."""

    def reals(self, size: int) -> int:
        """The most real numbers that simulating it holds, over all ranks."""

    def expose(self, size: int, planner: Planner) -> Exposure:
        """Simulate the scene on a grid `size` pixels wide. Collective."""
