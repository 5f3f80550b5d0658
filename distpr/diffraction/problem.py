"""The diffraction problem as users state it."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from distpr.diffraction.keys import DiffractionKeys, ShrinkwrapRule, search_may_blur
from distpr.diffraction.sets import Projection
from distpr.errors import describe_shape
from distpr.parallel.communicator import Communicator
from distpr.precision import PRECISIONS
from distpr.schema.problem import MemoryNeeds, Model, Problem
from distpr.schema.settings import Settings
from distpr.transform.plane_teams import Workload
from distpr.transform.planner import Planner


class Diffraction(DiffractionKeys, Problem):
    """Recover an object from its diffraction pattern, `[y, x]` or `[z, y, x]`.

    The arguments are the keys of a problem file's `[images]`, `[object]` and `[optics]`, and two
    functions for sets of your own, which the manual's page on diffraction describes.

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
        """Return the recipe that follows the search, or stands alone where there is none."""
        if not self.shrinkwrap_rule:
            # HIO's test of the sign is no projection, and can keep it from an exact fit.
            explorer = "hpr" if self.constraint == "nonnegative" else "hio"
            return f"3*({explorer}:140,raar:140,er:20),er"
        is_searched = settings.method.startswith("auto") and isinstance(settings.start, str)
        return "raar:30,er:200@0.9998" if is_searched and self.can_search else "raar:300,er:20"

    @property
    def can_search(self) -> bool:
        """Whether the method `auto` may begin with a search.

        The search knows the plain sets, and has its own rule for the support.
        """
        has_own_sets = self.object_projection or self.fourier_projection
        has_own_rule = isinstance(self.shrinkwrap, ShrinkwrapRule)
        return self.has_plain_modulus and not (has_own_sets or has_own_rule)

    def model_kind(self, settings: Settings) -> object:
        """Recipes that treat the coherence or the camera differently cannot share a model."""
        kind = search_may_blur(self, settings), self.seeks_ground(settings)
        return None if kind == (self.coherence != "full", False) else kind

    def seeks_ground(self, settings: Settings) -> bool:
        """Whether a camera's ground is sought: by `auto`, unless the background is stated as 0."""
        return self.can_search and settings.method.startswith("auto") and self.background != 0

    def image_reals(self, per_pixel: int = 0) -> int:
        maps = sum(each is not None for each in (self.mask, self.spread, self.phase))
        return (1 + maps + per_pixel) * math.prod(self.shape) // (1 + self.is_real)

    def plan(self, comm: Communicator) -> "DiffractionPlan":
        return DiffractionPlan(self)


@dataclass(frozen=True)
class DiffractionPlan:
    """The size and the memory needs of a diffraction problem, known before it is loaded."""

    problem: Diffraction

    @property
    def description(self) -> str:
        return f"Solving a pattern of {describe_shape(self.problem.shape)} pixels"

    @property
    def lines(self) -> int:
        return self.problem.shape[0] * (4 if len(self.problem.shape) == 3 else 1)

    def reals(self, ranks: int, needs: MemoryNeeds) -> float:
        """Return how many real numbers the ranks hold at the peak.

        The fused steps need two vectors fewer than others. Masks take the rest of a grid.
        """
        grid, is_flat = math.prod(self.problem.shape), len(self.problem.shape) == 2
        vector = grid * (2 - self.problem.is_real)  # A complex value is two reals.
        describing = vector + grid * (6.5 if is_flat and not self.problem.is_real else 3.5)
        held = self.problem.image_reals(needs.per_pixel) + 0.4 * grid + (2 - 1 / ranks) * vector
        # Deblurred amplitudes, and the derivatives by the blur if the full grid refines it.
        is_partial = self.problem.coherence == "partial"
        held += grid * (6 if is_partial else needs.ladder > 0) / (1 + self.problem.is_real)
        held += grid * self.problem.is_real  # The two sides of a real object's pattern.
        return held + max((needs.vectors - 1.5) * vector, describing)

    def workload(self, settings: Settings) -> Workload:
        image = math.prod(self.problem.shape) * PRECISIONS[settings.precision].real.itemsize
        field = image * (2 - self.problem.is_real)
        return Workload(planes=1, unknown=field, half_transformed=field, image=field / 2)

    def load(self, planner: Planner, settings: Settings) -> Model:
        from distpr.diffraction.model import DiffractionModel  # Other kinds then start sooner.

        problem = self.problem
        own = problem.object_projection, problem.fourier_projection
        return DiffractionModel(
            problem,
            own,
            planner,
            settings,
            can_search=problem.can_search,
            seeks_ground=problem.seeks_ground(settings),
        )
