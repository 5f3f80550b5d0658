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
    """For fields that the data leaves freer than by a global phase."""

    def align(self, x: np.ndarray, reference: np.ndarray) -> None:
        """Turn `x` into the one of its equals that lies nearest to the reference."""

    def correlation(self, x: np.ndarray, other: np.ndarray) -> float:
        """Pearson's, of the moduli."""

    def transfer_function(self, average: np.ndarray) -> tuple[np.ndarray, float]:
        """Rows of a frequency and the PRTF there; and the finest period that it vouches for."""


class Model(Protocol):
    """A problem with its data loaded and its transforms planned. Every method is collective."""

    notes: list[str]
    estimates: dict[str, Any]
    """Values for the keys that were left out and then estimated from the data."""

    @property
    def space(self) -> SlabSpace: ...

    @property
    def ambiguities(self) -> Ambiguities | None: ...

    def task(self, settings: Settings) -> Task:
        """The objective and the sets for a misfit and its weights. Tasks share the model's data."""

    def first_guess(
        self, start: str | Stack, seed: int, approach: list[float] | None = None
    ) -> np.ndarray:
        """Given a list for their errors, as by `auto`, it may first solve simpler problems."""

    def prepare_approach(self) -> None:
        """Plan and compile for that."""

    def transforms(self) -> int:
        """How many have been made so far."""

    @property
    def field_space(self) -> SlabSpace:
        """Where fields are compared. It is `space`, unless the unknowns are not a field."""

    def field_of(self, x: np.ndarray) -> AbstractContextManager[np.ndarray]: ...

    def read_field(self, stack: Stack) -> np.ndarray:
        """A field stored as in a result, as a vector of `field_space`."""

    def describe(self, x: np.ndarray) -> Findings: ...


@runtime_checkable
class Choosing(Protocol):
    """A model that chooses from the data what to fit. Each run keeps its own choices."""

    def choices(self) -> dict[str, Any]:
        """Those of the last first guess, as plain JSON values."""

    def adopt(self, choices: dict[str, Any]) -> None: ...


@runtime_checkable
class Migrating(Protocol):
    """A model whose unknowns may differ from those in a checkpoint of format version 1."""

    @property
    def has_changed(self) -> bool: ...

    def from_version_1(self, stored: np.ndarray) -> np.ndarray:
        """A vector for the field that a whole stored one held."""


class MemoryNeeds(NamedTuple):
    """What a recipe holds: vectors of the unknown, and real numbers for each measured pixel."""

    vectors: int
    per_pixel: int
    needs_full_model: bool = False
    """Whether it needs another than the problem's plain model."""
    ladder: float = 0.0
    """If it begins on coarse grids, the size of their numbers beside that of its own."""


class Plan(Protocol):
    """A problem whose sizes are known, and for which nothing large has been allocated yet."""

    @property
    def description(self) -> str: ...

    @property
    def lines(self) -> int:
        """How many rows of the unknown there are to split."""

    def reals(self, ranks: int, needs: MemoryNeeds) -> float:
        """The most real numbers that all ranks hold together."""

    def workload(self, settings: Settings) -> Workload | None:
        """The sizes of an evaluation in the pipeline. None if the model shares its own work."""

    def load(self, planner: Planner, settings: Settings) -> Model: ...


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
    def measurement_count(self) -> int:
        return len(self.used_planes)

    def automatic_recipe(self, settings: Settings) -> str:
        """What the method `auto` stands for."""
        raise NotImplementedError

    def model_kind(self, settings: Settings) -> object:
        """Recipes for which this is equal can share a loaded model. None is the plain one."""
        return None

    def plan(self, comm: Communicator) -> Plan:
        raise NotImplementedError

    def image_reals(self, per_pixel: int = 0) -> int:
        """The real numbers that the images alone take."""
        copies = len(self.used_planes) * (1 + per_pixel + bool(self.mask or self.pixel_weights))
        return copies * self.images.frame[0] * self.images.frame[1]


def pipeline_reals(
    problem: Problem, y: Axis, x: Axis, ranks: int, needs: MemoryNeeds, describing: float = 0
) -> float:
    """The images, a phasor for each, and the buffer of the exchange. On top of them come the
    vectors, or a plane on its way in, or what `describing` the answer takes."""
    window, planes = y.inputs * x.inputs, len(problem.used_planes)
    exchange = 2 * (2 - 1 / ranks) * y.inputs * x.outputs
    held = problem.image_reals(needs.per_pixel * problem.binning**2) + exchange
    loading = (3 - 2 / ranks) * y.outputs * x.outputs / problem.binning**2
    return held + max(
        loading, (2 * planes + 1) * window + max(2 * needs.vectors * window, describing)
    )
