"""The holography problem as users state it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from distpr.errors import describe_shape
from distpr.holography.keys import HolographyKeys
from distpr.holography.model import HolographyModel
from distpr.holography.spectrum import Spectrum
from distpr.parallel.communicator import Communicator
from distpr.schema.problem import Appetite, Problem, pipeline_reals
from distpr.schema.settings import Settings
from distpr.transform.planner import Planner


class Holography(HolographyKeys, Problem):
    """Recover a wave at distance 0 from in-line images `[plane, y, x]` at known distances.

    The arguments are the keys of a problem file's `[images]` and `[optics]`.

        Holography(images, wavelength="633 nm", pixel="5.3 um", distance=["1 cm", "2 cm"])
    """

    kind = "holography"
    fittable = ("flux", "shift", "distance")

    if TYPE_CHECKING:

        def __init__(self, images: Any, **keys: Any) -> None: ...

    def automatic_recipe(self, settings: Settings) -> str:
        return "lbfgs"

    def plan(self, comm: Communicator) -> "HolographyPlan":
        shape = self.images.frame[0] * self.binning, self.images.frame[1] * self.binning
        return HolographyPlan(self, Spectrum.of(self, shape, self.binning))


@dataclass(frozen=True)
class HolographyPlan:
    problem: Holography
    spectrum: Spectrum

    @property
    def description(self) -> str:
        grid = describe_shape(round(axis.period) for axis in self.spectrum.axes)
        return f"Solving {describe_shape(self.problem.images.shape)} pixels on a grid of {grid}"

    @property
    def lines(self) -> int:
        return self.spectrum.axes[0].inputs

    def reals(self, ranks: int, needs: Appetite) -> float:
        y, x = self.spectrum.axes
        describing = 2 * y.inputs * x.inputs + 7 * y.outputs * x.outputs
        return pipeline_reals(self.problem, y, x, ranks, needs, describing)

    def load(self, planner: Planner, settings: Settings) -> HolographyModel:
        return HolographyModel(self.problem, self.spectrum, planner, settings)
