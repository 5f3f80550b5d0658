"""The holography problem as users state it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from distpr.errors import describe_shape
from distpr.holography.beam.request import allows_a_beam
from distpr.holography.geometry import collimated_medium, magnifications
from distpr.holography.keys import HolographyKeys
from distpr.holography.matter.request import (
    leaves_matter_open,
    matter_reals,
    may_be_matter,
    padding_for,
    require_matter_for_filters,
)
from distpr.holography.spectrum import Spectrum
from distpr.holography.trials import PADDING
from distpr.holography.tuning import PriorRequest
from distpr.parallel.communicator import Communicator
from distpr.precision import PRECISIONS
from distpr.schema.problem import MemoryNeeds, Model, Problem, pipeline_reals
from distpr.schema.settings import Settings
from distpr.solvers.lbfgs import TrustRegionLbfgs
from distpr.transform.plane_teams import Workload
from distpr.transform.planner import Planner


class Holography(HolographyKeys, Problem):
    """Recover a wave at distance 0 from one in-line image or several, `[plane, y, x]`.

    The arguments are the keys of a problem file's `[images]`, `[optics]` and `[object]`.

        Holography(images, wavelength="633 nm", pixel="5.3 um", distance=["1 cm", "2 cm"])
        Holography(image, wavelength="633 nm", pixel="2 um", distance={"search": ["1 mm", "5 mm"]})
    """

    kind = "holography"
    fittable = ("flux", "shift", "distance", "tilt")

    if TYPE_CHECKING:

        def __init__(self, images: Any, **keys: Any) -> None: ...

    @property
    def default_precision(self) -> str | None:
        return None if self.delta_beta is None else "single"  # Its noise is far above the rounding.

    def automatic_recipe(self, settings: Settings) -> str:
        if self.delta_beta is not None:
            return "lbfgs"
        return "lbfgs" if PriorRequest.of(self, settings) is None else "fista"

    def model_kind(self, settings: Settings) -> object:
        return None if self.delta_beta is not None else PriorRequest.of(self, settings)

    def model_label(self, settings: Settings) -> object:
        of_matter = may_be_matter(self, settings) and settings.method
        return self.model_kind(settings), allows_a_beam(self, settings), of_matter

    def plan(self, comm: Communicator) -> "HolographyPlan":
        distances = self.distances[self.used_planes]
        medium = collimated_medium(self, distances)
        reach = medium.free_space().reach(abs(distances / magnifications(self, distances)).max())
        of_wave, of_matter = (
            Spectrum.of(medium.model_copy(update={"padding": each}), self.shape, self.binning)
            for each in (
                PADDING if self.leaves_padding_open else self.padding,
                padding_for(self, reach),
            )
        )
        return HolographyPlan(self, of_wave if self.delta_beta is None else of_matter, of_matter)


@dataclass(frozen=True)
class HolographyPlan:
    """The size and the memory needs of a holography problem, known before it is loaded."""

    problem: Holography
    spectrum: Spectrum
    """The spectrum on the widest grid that the model may choose."""
    of_matter: Spectrum
    """The same for an object of one material."""

    @property
    def description(self) -> str:
        grid = describe_shape(round(axis.period) for axis in self.spectrum.axes)
        grid = f"up to {grid}" if self.problem.leaves_padding_open else grid
        return f"Solving {describe_shape(self.problem.images.shape)} pixels on a grid of {grid}"

    @property
    def lines(self) -> int:
        return self.spectrum.axes[0].inputs

    def reals(self, ranks: int, needs: MemoryNeeds) -> float:
        problem, planes = self.problem, self.problem.measurement_count
        of_matter = float(problem.image_reals(needs.per_pixel))
        if problem.delta_beta is not None:
            return of_matter + matter_reals(self.of_matter, planes, ranks, needs.vectors)
        if needs.ladder and leaves_matter_open(problem):  # `auto` may take either model.
            of_matter += matter_reals(self.of_matter, planes, ranks, TrustRegionLbfgs().vectors + 1)
        y, x = self.spectrum.axes
        describing = 2 * y.inputs * x.inputs + 7 * y.outputs * x.outputs
        # A prior holds the wave on the whole grid, the buffer of an exchange, a phasor, and two
        # more vectors while it is annealed.
        prior = (
            needs.needs_full_model
            * 2
            * ((y.period + y.inputs) * x.period + 3 * y.inputs * x.inputs)
        )
        return max(pipeline_reals(problem, y, x, ranks, needs, describing) + prior, of_matter)

    def workload(self, settings: Settings) -> Workload:
        planes, precision = self.problem.measurement_count, PRECISIONS[settings.precision]
        return Workload.of(planes, *self.spectrum.axes, precision)

    def load(self, planner: Planner, settings: Settings) -> Model:
        from distpr.holography.beam.model import load_beam  # Other kinds then start sooner.
        from distpr.holography.matter.model import load_matter
        from distpr.holography.model import HolographyModel

        require_matter_for_filters(self.problem, settings)
        may_be_a_beam = allows_a_beam(self.problem, settings)
        if may_be_a_beam and (beam := load_beam(self.problem, planner, settings)):
            return beam
        if not may_be_matter(self.problem, settings):
            return HolographyModel(self.problem, planner, settings)
        if matter := load_matter(self.problem, planner, settings):
            return matter
        model = HolographyModel(self.problem, planner, settings)
        model.notes.append(
            "These images do not single out one material, so a free wave was fitted, which loses "
            "the slow changes of the phase. If the object is of one material, give "
            "object.delta_beta."
        )
        return model
