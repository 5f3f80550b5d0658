"""The wavefront problem as users state it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from distpr.errors import describe_shape
from distpr.parallel.communicator import Communicator
from distpr.problems.problem import Appetite, Problem, pipeline_reals
from distpr.problems.settings import Settings
from distpr.problems.wavefront.keys import WavefrontKeys
from distpr.problems.wavefront.model import WavefrontModel
from distpr.problems.wavefront.pupil import Pupil, lay_out_pupil
from distpr.transform.planner import Planner


class Wavefront(WavefrontKeys, Problem):
    """Recover a pupil's field from images `[plane, y, x]` of a point source.

    The arguments are the keys of a problem file's `[images]`, `[optics]` and `[pupil]`, with
    arrays in place of paths. Lengths are text with a unit, or astropy quantities.

        Wavefront(images, aperture=aperture, diversity=phases)
        Wavefront(stack, wavelength="520 nm", pixel="130 nm", numerical_aperture=0.85,
                  defocus={"start": "-3.9 um", "step": "300 nm"}, amplitude="free")
    """

    kind = "wavefront"

    if TYPE_CHECKING:  # Otherwise type checkers would ask for the fields' validated types.

        def __init__(self, images: Any, **keys: Any) -> None: ...

    def automatic_recipe(self, settings: Settings) -> str:
        return "sequential:5,lbfgs"

    def plan(self, comm: Communicator) -> "WavefrontPlan":
        return WavefrontPlan(self, lay_out_pupil(self, comm))


@dataclass(frozen=True)
class WavefrontPlan:
    problem: Wavefront
    pupil: Pupil

    @property
    def description(self) -> str:
        window = describe_shape((self.lines, len(self.pupil.columns)))
        return f"Solving {describe_shape(self.problem.images.shape)} pixels for a pupil of {window}"

    @property
    def lines(self) -> int:
        return len(self.pupil.rows)

    def reals(self, ranks: int, needs: Appetite) -> float:
        return pipeline_reals(self.problem, *self.pupil.axes, ranks, needs)

    def load(self, planner: Planner, settings: Settings) -> WavefrontModel:
        return WavefrontModel(self.pupil, planner, settings)
