"""The wavefront problem as users state it."""

from typing import TYPE_CHECKING, Any

from distpr.errors import describe_shape
from distpr.parallel.memory import require_memory
from distpr.problems.problem import Problem
from distpr.problems.settings import Settings
from distpr.problems.wavefront.keys import WavefrontKeys
from distpr.problems.wavefront.model import WavefrontModel
from distpr.problems.wavefront.pupil import lay_out_pupil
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

    def prepare(self, planner: Planner, settings: Settings, vectors: int) -> WavefrontModel:
        comm, planes, real = planner.comm, len(self.used_planes), planner.precision.real.itemsize
        height, width = self.images.frame
        what = f"Solving {describe_shape((planes, height, width))} pixels"
        images = (planes * (1 if self.mask is None else 2) + 1) * height * width
        require_memory(comm, real * images, what)

        pupil = lay_out_pupil(self, comm)
        y, x = pupil.axes
        windows = (2 * (planes + vectors) + 1) * y.inputs * x.inputs
        exchange = (2 if comm.size == 1 else 4) * y.inputs * x.outputs
        what += f" for a pupil of {describe_shape((y.inputs, x.inputs))}"
        require_memory(comm, real * (images + windows + exchange), what)
        return WavefrontModel(pupil, planner, settings)
