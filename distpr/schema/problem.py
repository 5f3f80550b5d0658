"""What every kind of problem offers to `solve`."""

from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Protocol, runtime_checkable

import numpy as np

from distpr.parallel.communicator import Communicator
from distpr.parallel.space import SlabSpace
from distpr.schema.images import ImageKeys
from distpr.schema.settings import Settings
from distpr.schema.stacks import Stack
from distpr.solvers.interfaces import Task
from distpr.transform.lines import Axis
from distpr.transform.plane_teams import Workload
from distpr.transform.planner import Planner


class Verdict(NamedTuple):
    """Whether an answer may be used: good, fair or poor; and why, with what to do about it."""

    grade: str
    advice: str


@dataclass(frozen=True)
class Findings:
    """What a field means, under the names that the result file uses.

    Attributes:
        shape: of the whole maps.
        rows: those that this rank holds. Rows that no rank holds are zero.
        maps: this rank's rows of each map.
        tables: small arrays, the same on every rank.
        verdict: from a model that knows more of its answer than the error shows.
    """

    shape: tuple[int, ...]
    rows: range
    maps: dict[str, np.ndarray]
    tables: dict[str, np.ndarray]
    numbers: dict[str, float]
    notes: list[str] = field(default_factory=list)
    verdict: Verdict | None = None


class Ambiguities(Protocol):
    """How to compare fields that the data leaves freer than by a global phase."""

    def align(self, x: np.ndarray, reference: np.ndarray) -> None:
        """Turn `x`, in place, into the equivalent field that lies nearest to the reference."""

    def correlation(self, x: np.ndarray, other: np.ndarray) -> float:
        """Return Pearson's correlation between the moduli of two fields."""

    def transfer_function(self, average: np.ndarray) -> tuple[np.ndarray, float]:
        """Return the phase retrieval transfer function (PRTF) of an average of aligned fields.

        Returns:
            Rows of a frequency and the PRTF there; and the finest period that it vouches for.
        """


class Model(Protocol):
    """A problem with its data loaded and its transforms planned. Every method is collective."""

    notes: list[str]
    estimates: dict[str, Any]
    """Values for the keys that were left out and then estimated from the data."""

    @property
    def space(self) -> SlabSpace:
        """The vector space of the unknowns, split over the ranks."""

    @property
    def ambiguities(self) -> Ambiguities | None:
        """How to align equivalent fields, or None if they differ only by a global phase."""

    def task(self, settings: Settings) -> Task:
        """Return the objective and the constraint sets for a misfit and its weights.

        Tasks share the model's data.
        """

    def first_guess(
        self, start: str | Stack, seed: int, approach: list[float] | None = None
    ) -> np.ndarray:
        """Return the vector of unknowns to start from.

        Args:
            start: "flat", "random" or a field.
            seed: the seed of a random start.
            approach: if a list is given, as by `auto`, the model may first solve simpler problems,
                and appends their errors to it.
        """

    def prepare_approach(self) -> None:
        """Plan and compile for the simpler problems that `first_guess` may solve."""

    def transforms(self) -> int:
        """Return how many Fourier transforms have been made so far."""

    @property
    def field_space(self) -> SlabSpace:
        """The space in which fields are compared: `space`, if the unknowns are a field."""

    def field_of(self, x: np.ndarray) -> AbstractContextManager[np.ndarray]:
        """Lend the field that the unknowns `x` stand for, as a vector of `field_space`."""

    def read_field(self, stack: Stack) -> np.ndarray:
        """Read a field that is stored as in a result, as a vector of `field_space`."""

    def describe(self, x: np.ndarray) -> Findings:
        """Return the maps, tables and numbers that a result holds for the unknowns `x`."""


@runtime_checkable
class Choosing(Protocol):
    """A model that chooses from the data what to fit. Each run keeps its own choices."""

    def choices(self) -> dict[str, Any]:
        """Return what was chosen for the last first guess, as plain JSON values."""

    def adopt(self, choices: dict[str, Any]) -> None:
        """Take up the choices of a run, such as one from a checkpoint."""


@runtime_checkable
class Prescribing(Protocol):
    """A model whose data has shown that `auto` should stand for another recipe than the keys'."""

    automatic_recipe: str


@runtime_checkable
class Migrating(Protocol):
    """A model whose unknowns may differ from those in a checkpoint of format version 1."""

    @property
    def has_changed(self) -> bool:
        """Whether its unknowns differ from those that version 1 stored."""

    def from_version_1(self, stored: np.ndarray) -> np.ndarray:
        """Convert a whole vector of version 1 into present unknowns for the same field."""


class MemoryNeeds(NamedTuple):
    """What a recipe holds: vectors of the unknown, and real numbers for each measured pixel."""

    vectors: int
    per_pixel: int
    needs_full_model: bool = False
    """Whether the recipe needs a model other than the problem's plain one."""
    ladder: float = 0.0
    """If it begins on coarse grids, the size of a number there over that on the full grid."""


class Plan(Protocol):
    """A problem whose sizes are known, and for which nothing large has been allocated yet."""

    @property
    def description(self) -> str:
        """The problem and its sizes in a few words, for messages."""

    @property
    def lines(self) -> int:
        """How many rows of the unknown there are to split."""

    def reals(self, ranks: int, needs: MemoryNeeds) -> float:
        """The most real numbers that all ranks hold together."""

    def workload(self, settings: Settings) -> Workload | None:
        """The sizes of an evaluation in the pipeline. None if the model shares its own work."""

    def load(self, planner: Planner, settings: Settings) -> Model:
        """Read the data, plan the transforms, and return the model."""


class Problem(ImageKeys):
    """The keys of a problem file. `settings` holds its `[solver]`, which `solve` can override."""

    kind: ClassVar[str]
    fittable: ClassVar[tuple[str, ...]] = ()
    """What `solver.fit` may list."""
    default_start: ClassVar[str | None] = None

    settings: Settings | None = None
    source: Path | None = None
    """The problem file, if there is one."""

    def __init__(self, images: Any = None, **keys: Any) -> None:
        super().__init__(**keys, **({} if images is None else {"images": images}))

    @property
    def default_precision(self) -> str | None:
        """The precision to use unless one is stated, if that is not the usual one."""
        return None

    @property
    def measurement_count(self) -> int:
        """How many separate measurements there are: by default one for each plane in use."""
        return len(self.used_planes)

    def automatic_recipe(self, settings: Settings) -> str:
        """Return the recipe that the method `auto` stands for."""
        raise NotImplementedError

    def model_kind(self, settings: Settings) -> object:
        """Return a label for the model that the settings need; None for the plain one."""
        return None

    def model_label(self, settings: Settings) -> object:
        """Return a label that is equal for the settings that can share a loaded model."""
        return self.model_kind(settings)

    def plan(self, comm: Communicator) -> Plan:
        """Work out the problem's sizes, without allocating anything large."""
        raise NotImplementedError

    def image_reals(self, per_pixel: int = 0) -> int:
        """Return how many real numbers the images take, with `per_pixel` more for each pixel."""
        weight_maps = 1 if self.mask or self.pixel_weights else 0
        copies = len(self.used_planes) * (1 + per_pixel + weight_maps)
        return copies * self.images.frame[0] * self.images.frame[1]


def pipeline_reals(
    problem: Problem, y: Axis, x: Axis, ranks: int, needs: MemoryNeeds, describing: float = 0
) -> float:
    """Return the most real numbers that all ranks hold for a model on the pipeline.

    The images and the buffer of the exchange are always held. On top of them comes either a plane
    that is being loaded, or the phasors with the larger of the solver's vectors and the
    `describing` reals that describing the answer takes. A complex number counts as two.
    """
    window, planes = y.inputs * x.inputs, len(problem.used_planes)
    exchange = 2 * (2 - 1 / ranks) * y.inputs * x.outputs
    held = problem.image_reals(needs.per_pixel * problem.binning**2) + exchange
    loading = (3 - 2 / ranks) * y.outputs * x.outputs / problem.binning**2
    solving = (2 * planes + 1) * window + max(2 * needs.vectors * window, describing)
    return held + max(loading, solving)
