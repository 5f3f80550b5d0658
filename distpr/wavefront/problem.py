"""The wavefront problem as users state it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from distpr.errors import InputError, describe_shape
from distpr.parallel.communicator import Communicator
from distpr.precision import PRECISIONS
from distpr.schema.problem import MemoryNeeds, Model, Problem, pipeline_reals
from distpr.schema.settings import Settings
from distpr.transform.plane_teams import Workload
from distpr.transform.planner import Planner
from distpr.wavefront.bare.fused import FusedWavefront
from distpr.wavefront.bare.ladder import MOST_COPIED
from distpr.wavefront.geometry.keys import WavefrontKeys
from distpr.wavefront.geometry.optics import ABERRATED_RAYS
from distpr.wavefront.geometry.pupil import Pupil, lay_out_pupil

DRAFT_INPUTS = 100
"""About how many derivatives of one image are held at once, in single precision."""


class Wavefront(WavefrontKeys, Problem):
    """Recover a pupil's field from images `[plane, y, x]` of a point source.

    The arguments are the keys of a problem file's `[images]`, `[optics]` and `[pupil]`, with
    arrays in place of paths, and `source`, a dictionary for `[source]`. Lengths are text with a
    unit, or astropy quantities.

        Wavefront(images, aperture=aperture, diversity=phases)
        Wavefront(stack, wavelength="520 nm", pixel="130 nm", numerical_aperture=0.85,
                  defocus={"start": "-3.9 um", "step": "300 nm"}, amplitude="free")
    """

    kind = "wavefront"

    if TYPE_CHECKING:  # Otherwise type checkers would ask for the fields' validated types.

        def __init__(self, images: Any, **keys: Any) -> None: ...

    else:

        def __init__(self, images=None, **keys):
            if isinstance(table := keys.get("source"), Mapping):
                keys = keys | {"source": None} | {f"source_{k}": v for k, v in table.items()}
            super().__init__(images, **keys)

    @property
    def fittable(self) -> tuple[str, ...]:  # type: ignore[override]
        from distpr.wavefront.chain.declared import fitted_blocks  # It loads SciPy.

        return tuple(fitted_blocks())

    def automatic_recipe(self, settings: Settings) -> str:
        if self.source_kind == "scene":
            return "patches"
        if self.is_fused(settings):
            return "sequential:40@0.8,lbfgs"
        frees_pixels = "pixels" in self.basis_for(settings) and not self.is_automatic(settings)
        return "gauss-newton,lbfgs" if frees_pixels else "gauss-newton"

    def model_kind(self, settings: Settings) -> object:
        if self.is_fused(settings):
            return None
        weights = settings.plane_weights and tuple(settings.plane_weights)
        choices = self.is_automatic(settings), settings.outliers, settings.iterations > 0
        return frozenset(settings.fit or ()), weights, settings.misfit, settings.weights, choices

    def plan(self, comm: Communicator) -> "WavefrontPlan":
        return WavefrontPlan(self, lay_out_pupil(self, comm))


@dataclass(frozen=True)
class WavefrontPlan:
    """The `Plan` of a wavefront problem: its sizes, its memory, and which model loads it."""

    problem: Wavefront
    pupil: Pupil

    @property
    def description(self) -> str:
        window = describe_shape((self.lines, len(self.pupil.columns)))
        return f"Solving {describe_shape(self.problem.images.shape)} pixels for a pupil of {window}"

    @property
    def lines(self) -> int:
        return len(self.pupil.rows)

    def reals(self, ranks: int, needs: MemoryNeeds) -> float:
        problem, (y, x) = self.problem, self.pupil.axes
        if needs.needs_full_model:
            return self._chain_reals(ranks, needs)
        window, maps = y.inputs * x.inputs, 3 + (problem.wavelength is not None)
        describing = (2 + maps) * window + maps * y.inputs * self.pupil.frame[1]
        plain = pipeline_reals(problem, y, x, ranks, needs, describing)
        if needs.ladder:
            rows, columns = map(len, self.pupil.open_window)
            # Halved grids add up to 1/4 + 1/16 + ... = 1/3, and a copy of full size to 1 more.
            levels = 1 / 3 + (rows * columns <= MOST_COPIED)
            axes = replace(y, inputs=rows), replace(x, inputs=columns)
            plain += (
                needs.ladder * levels * pipeline_reals(problem, *axes, ranks, MemoryNeeds(2, 0))
            )
        return plain

    def _chain_reals(self, ranks: int, needs: MemoryNeeds) -> float:
        """Estimate the real numbers that all ranks hold for a chain of stages.

        Every rank holds the stamps and a few whole maps; the fields are shared among them.

        Under `auto` the stamps are not cut yet, so they are taken to be as wide as they can be. The
        whole factors count the arrays of each size that are held at once.
        """
        problem, optics = self.problem, self.pupil.optics
        (height, width), maps = self.pupil.image_shape, self.lines * len(self.pupil.columns)
        pupil = maps
        if problem.is_physical and needs.ladder:
            rays = optics.reach().max() / optics.sampling
            # In lambda / D: the rays, with room for the wings and a blur.
            half = min(ABERRATED_RAYS * rays + 32, max(problem.frame) / optics.sampling / 2)
            height, width = (min(n, round(2 * half * optics.sampling)) for n in problem.frame)
            pupil = round(1.25 * (2 * half + 8)) ** 2 if problem.aperture is None else maps
        stamps = len(problem.used_planes) * height * width
        light = height * width * max(1, 2 / optics.sampling) ** 2
        modes = len(problem.modes or ()) * maps
        fields = len(problem.rates) * (5 if problem.is_vector else 1) * 4 * (pupil + light)
        each_rank = (
            8 * stamps + 12 * pupil + 3 * maps + 3 * modes + DRAFT_INPUTS * height * width / 2
        )
        return ranks * each_rank + 6 * stamps + fields + 2 * needs.vectors * pupil + 8 * maps

    def workload(self, settings: Settings) -> Workload | None:
        if not self.problem.is_fused(settings):
            return None
        planes, precision = self.problem.measurement_count, PRECISIONS[settings.precision]
        return Workload.of(planes, *self.pupil.axes, precision)

    def load(self, planner: Planner, settings: Settings) -> Model:
        problem, comm = self.problem, planner.comm
        if problem.is_fused(settings) and not (problem.is_physical or problem.finds_focus):
            return FusedWavefront(self.pupil, planner, settings)
        # These load SciPy, which the bare wavefront does without.
        from distpr.wavefront.chain.loading import settled_pupil

        if problem.is_fused(settings):
            from distpr.wavefront.cross_check import FusedWithOptics

            fused = FusedWithOptics if problem.is_physical else FusedWavefront
            return fused(settled_pupil(self.pupil, comm), planner, settings)
        if problem.binning > 1 and not problem.is_physical:
            raise InputError(
                "Without optics, images.binning goes with no basis and no solver.fit. Add "
                "optics.wavelength, optics.pixel and optics.numerical_aperture."
            )
        if "depth" in (settings.fit or ()) and problem.sample_index is None:
            raise InputError(
                "A depth can be fitted only in a known medium. Add optics.sample_index, such as "
                "1.33 for water."
            )
        if problem.source_kind == "scene":
            from distpr.wavefront.scene.model import SceneModel

            return SceneModel(self.pupil, planner, settings)
        from distpr.wavefront.cross_check import PixelWiseModel
        from distpr.wavefront.model import SourceModel

        is_pixel_wise = "pixels" in problem.basis_for(settings) and not problem.is_automatic(
            settings
        )
        model = PixelWiseModel if is_pixel_wise and problem.is_physical else SourceModel
        return model(self.pupil, planner, settings)
