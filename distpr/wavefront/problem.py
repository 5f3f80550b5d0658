"""The wavefront problem as users state it."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from distpr.errors import InputError, describe_shape
from distpr.parallel.communicator import Communicator
from distpr.schema.problem import Appetite, Model, Problem, pipeline_reals
from distpr.schema.settings import Settings
from distpr.transform.planner import Planner
from distpr.wavefront.fused import FusedWavefront
from distpr.wavefront.keys import WavefrontKeys
from distpr.wavefront.ladder import MOST_COPIED
from distpr.wavefront.pupil import Pupil, lay_out_pupil

USUAL_SEGMENTS = 36
"""For the estimate of memory, which is made before their map is read."""


class Wavefront(WavefrontKeys, Problem):
    """Recover a pupil's field from images `[plane, y, x]` of a point source.

    The arguments are the keys of a problem file's `[images]`, `[optics]` and `[pupil]`, with
    arrays in place of paths. Lengths are text with a unit, or astropy quantities.

        Wavefront(images, aperture=aperture, diversity=phases)
        Wavefront(stack, wavelength="520 nm", pixel="130 nm", numerical_aperture=0.85,
                  defocus={"start": "-3.9 um", "step": "300 nm"}, amplitude="free")
    """

    kind = "wavefront"
    fittable = ("flux", "background", "shift", "defocus", "defocus_scale", "pixel", "blur")

    if TYPE_CHECKING:  # Otherwise type checkers would ask for the fields' validated types.

        def __init__(self, images: Any, **keys: Any) -> None: ...

    def automatic_recipe(self, settings: Settings) -> str:
        if not self.is_instrument(settings):
            return "sequential:40@0.8,lbfgs"
        return "gauss-newton" + ",lbfgs" * ("pixels" in self.basis)

    def model_kind(self, settings: Settings) -> object:
        return frozenset(self.fitted(settings)) if self.is_instrument(settings) else None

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
        problem, (y, x) = self.problem, self.pupil.axes
        window, maps = y.inputs * x.inputs, 3 + (problem.wavelength is not None)
        describing = (2 + maps) * window + maps * y.inputs * self.pupil.frame[1]
        plain = pipeline_reals(problem, y, x, ranks, needs, describing)
        if needs.ladder:
            rows, columns = map(len, self.pupil.open_window)
            levels = 1 / 3 + (rows * columns <= MOST_COPIED)
            axes = replace(y, inputs=rows), replace(x, inputs=columns)
            plain += needs.ladder * levels * pipeline_reals(problem, *axes, ranks, Appetite(2, 0))
        if not needs.is_elaborate:
            return plain
        orders = [int(each.partition(":")[2] or 0) for each in problem.basis]
        modes = max(orders) + 3 * USUAL_SEGMENTS * ("segments" in problem.basis)
        modes += len(problem.modes or ()) * ("modes" in problem.basis)
        planes, colours = len(problem.used_planes), len(problem.rates)
        on_pupil = (2 * modes + planes + 10 * colours + 16) * y.inputs * x.inputs
        return plain + on_pupil + (modes + 3 * planes + 4 * colours + 16) * y.outputs * x.outputs

    def load(self, planner: Planner, settings: Settings) -> Model:
        if not self.problem.is_instrument(settings):
            return FusedWavefront(self.pupil, planner, settings)
        from distpr.wavefront.instrument.model import InstrumentModel

        if self.problem.binning > 1 and not self.problem.is_physical:
            raise InputError(
                "Without optics, images.binning goes with no basis and no solver.fit. Add "
                "optics.wavelength, optics.pixel and optics.numerical_aperture."
            )
        return InstrumentModel(FusedWavefront(self.pupil, planner, settings), planner, settings)
