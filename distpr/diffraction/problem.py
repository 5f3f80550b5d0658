"""The diffraction problem as users state it."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from distpr.diffraction.keys import DiffractionKeys
from distpr.diffraction.model import DiffractionModel
from distpr.diffraction.sets import Projection
from distpr.errors import describe_shape
from distpr.parallel.communicator import Communicator
from distpr.schema.problem import Appetite, Problem
from distpr.schema.settings import Settings
from distpr.transform.planner import Planner


class Diffraction(DiffractionKeys, Problem):
    """Recover an object from its diffraction pattern, `[y, x]` or `[z, y, x]`.

    The arguments are the keys of a problem file's `[images]` and `[object]`, and two functions
    for sets of your own, which docs/diffraction.md describes.

        Diffraction(pattern, support=support, constraint="nonnegative")
    """

    kind = "diffraction"
    default_start = "random"

    object_projection: Projection | None = None
    fourier_projection: Projection | None = None

    if TYPE_CHECKING:

        def __init__(self, images: Any, **keys: Any) -> None: ...

    @property
    def measurement_count(self) -> int:
        return 1

    def automatic_recipe(self, settings: Settings) -> str:
        return "raar:300,er:20" if self.shrinkwrap_rule else "3*(hio:280,er:20),er"

    def image_reals(self, per_pixel: int = 0) -> int:
        maps = sum(each is not None for each in (self.mask, self.spread, self.phase))
        return (1 + maps + per_pixel) * math.prod(self.shape) // (1 + self.is_real)

    def plan(self, comm: Communicator) -> "DiffractionPlan":
        return DiffractionPlan(self)


@dataclass(frozen=True)
class DiffractionPlan:
    problem: Diffraction

    @property
    def description(self) -> str:
        return f"Solving a pattern of {describe_shape(self.problem.shape)} pixels"

    @property
    def lines(self) -> int:
        return self.problem.shape[0] * (4 if len(self.problem.shape) == 3 else 1)

    def reals(self, ranks: int, needs: Appetite) -> float:
        """The fused steps need two vectors fewer than others. Masks take the rest of a grid."""
        grid, is_flat = math.prod(self.problem.shape), len(self.problem.shape) == 2
        vector = grid * (2 - self.problem.is_real)
        describing = vector + grid * (6.5 if is_flat and not self.problem.is_real else 3.5)
        held = self.problem.image_reals(needs.per_pixel) + 0.4 * grid + (2 - 1 / ranks) * vector
        return held + max((needs.vectors - 1.5) * vector, describing)

    def load(self, planner: Planner, settings: Settings) -> DiffractionModel:
        own = self.problem.object_projection, self.problem.fourier_projection
        return DiffractionModel(self.problem, own, planner, settings)
