"""Fitting images that the pipeline predicts from the unknown: what all such problems share."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np

from distpr.detector.measurements import Measurements
from distpr.detector.noise import Noise, noise_numbers
from distpr.errors import InputError, count
from distpr.fitting.discrepancy import (
    REACH,
    ChiSquare,
    error_from_data,
)
from distpr.fitting.eigenvalues import image_eigenvalues
from distpr.fitting.objective import (
    ChainedTerms,
    ProjectedTerm,
    ProjectedTerms,
    Residuals,
    WeightedMisfit,
)
from distpr.fitting.plane_sharing import PlaneSharing
from distpr.fitting.previews import Picture, preview_planes, previews
from distpr.fitting.terms import ImageTerm, ModulusTerm, Sweep, Sweeps, Term, term_totals
from distpr.fitting.verdict import EXACT
from distpr.fitting.weighing import Variance, Weighed, stated_variance, weigh
from distpr.misfits import MISFITS
from distpr.misfits.measured import Measured
from distpr.misfits.misfit import Misfit
from distpr.parallel.compiled import Loadable
from distpr.parallel.space import SlabSpace
from distpr.schema.problem import Ambiguities
from distpr.schema.settings import Settings
from distpr.solvers.interfaces import Refinement
from distpr.transform.pipeline import Pipeline
from distpr.transform.stages import Stages, Visitor

DISTANCE = MISFITS["amplitude"]
"""The misfit for plain projections and for priors. The user's misfit describes only the
detector."""
FIRMNESS_TIMES_NOISE = 0.5
"""Sets the default `firmness`. More fits the data sooner, and less averages the noise better."""
LEAST_NOISE = 1e-4
"""A floor on the error that noise leaves, which keeps the firmness finite on exact data."""


@dataclass(frozen=True)
class FitTask:
    """An `ImageFit` under one choice of settings. Implements `solvers.interfaces.Task`."""

    fit: "ImageFit"
    space: SlabSpace
    objective: WeightedMisfit
    constraints: ProjectedTerms
    discrepancy: ChiSquare | None
    smooth: bool = True
    least_gain: float = 0.0
    refinement: Refinement | None = None
    parametric: None = None
    screening: None = None

    def error(self, x: np.ndarray) -> float:
        return self.fit.error(x)

    def cost(self) -> tuple[int, int]:
        return self.fit.residuals.evaluations, self.fit.pipeline.transforms


class ImageFit:
    """The base of the models whose images the pipeline predicts, each through its own phasor.

    A subclass first sets `space` and `measurements`, and may add a `prior`.
    """

    space: SlabSpace
    measurements: Measurements
    ambiguities: Ambiguities | None = None
    fills_the_frame = False
    overdetermined = True
    """Whether the data far outnumbers the unknowns, so that little noise can be fitted."""

    def __init__(
        self,
        pipeline: Stages,
        phasors: Sequence[np.ndarray | None],
        noise: Noise | None,
        settings: Settings,
    ) -> None:
        self.pipeline = pipeline
        self.noise = noise and noise.in_units_of(self.measurements.unit**2)
        planes = zip(phasors, self.measurements.planes, strict=True)
        self.images = [ImageTerm(pipeline, phasor, data, 1.0) for phasor, data in planes]
        self.sharing = PlaneSharing(pipeline) if isinstance(pipeline, Pipeline) else None
        self.residuals = Residuals(self.measurements.norms)
        self._projection = self._sweep(DISTANCE.proximity(), settings)

    @property
    def field_space(self) -> SlabSpace:
        return self.space

    def field_of(self, x: np.ndarray) -> AbstractContextManager[np.ndarray]:
        return nullcontext(x)

    def prepare_approach(self) -> None:
        pass

    def transforms(self) -> int:
        return self.pipeline.transforms

    def prior(self, settings: Settings) -> ModulusTerm | None:
        """Return the term for a known modulus of the unknown, if there is one."""
        return None

    def task(self, settings: Settings) -> FitTask:
        """Build the objective, the constraint sets and the discrepancy rule for these settings."""
        misfit, prior = MISFITS[settings.misfit], self.prior(settings)
        weighed = weigh(self.measurements, misfit)
        weights = plane_weights(settings, len(self.images))
        images = [
            ImageTerm(self.pipeline, image.phasor, data, weight)
            for image, data, weight in zip(self.images, weighed.planes, weights, strict=True)
        ]
        parts: list[tuple[Term, Sweeps]] = [
            (image, self._sweeps(misfit, image.data, settings, weighed.strength))
            for image in images
        ]
        if prior is not None:
            parts.insert(0, (prior, self._sweeps(DISTANCE, prior.data, settings)))
        adaptive = settings.weights == "adaptive"
        floor = settings.adaptive_floor * self.measurements.energy if adaptive else None
        strength = self._proximity_strength(misfit, weighed, settings)
        proximity = self._sweep(misfit.proximity(), settings, strength)
        constraints = self._constraints(prior, [ProjectedTerm(each, proximity) for each in images])
        objective = WeightedMisfit(self.space, parts, self.residuals, floor, self.sharing)
        return FitTask(self, self.space, objective, constraints, self._discrepancy_rule(settings))

    def _constraints(
        self, prior: ModulusTerm | None, images: list[ProjectedTerm]
    ) -> ProjectedTerms:
        """Return the sets to project onto, chained where the prior allows it."""
        pipeline, residuals, sharing = self.pipeline, self.residuals, self.sharing
        if prior is None:
            return ProjectedTerms(None, images, residuals, sharing=sharing)
        modulus = ProjectedTerm(prior, self._projection)
        if prior.fit_scale or not isinstance(pipeline, Pipeline):
            return ProjectedTerms(modulus, images, residuals, sharing=sharing)
        return ChainedTerms(modulus, images, residuals, sharing=sharing, pipeline=pipeline)

    def _sweep(self, kernel: Loadable, settings: Settings, strength: float = 1.0) -> Sweep:
        loop = kernel.load(self.pipeline.comm, self.pipeline.precision)
        return Sweep(loop, settings.epsilon or 0.0, strength)

    def _sweeps(
        self, misfit: Misfit, data: Measured, settings: Settings, strength: float = 1.0
    ) -> Sweeps:
        hessian = cache(partial(self._sweep, misfit.hessian(), settings, strength))
        return Sweeps(self._sweep(misfit.gradient(data), settings, strength), hessian)

    def _proximity_strength(self, misfit: Misfit, weighed: Weighed, settings: Settings) -> float:
        """The strength of a proximity operator: Soulez's alpha, or for a projection his beta.

        By default it moves a typical pixel the share `k / (1 + k)` of the way to its datum, with
        `k` the smaller the more noise there is.
        """
        if misfit.stiffness is None:
            return settings.modulus_relaxation
        return settings.alpha or self.firmness(settings) * weighed.strength / misfit.stiffness

    def firmness(self, settings: Settings) -> float:
        """Return `k`, where a proximity operator moves a pixel `k / (1 + k)` of the way."""
        return FIRMNESS_TIMES_NOISE / max(self.noise_error, LEAST_NOISE)

    @cached_property
    def noise_error(self) -> float:
        """Roughly the error that noise leaves, from the data alone; 0 if the noise is unknown."""
        if self.noise is None:
            return 0.0
        return error_from_data(self.images, self.noise, self.residuals.norms.sum())

    def require_noise(self, settings: Settings) -> None:
        """Refuse to stop by the discrepancy if the noise is unknown."""
        if settings.discrepancy == "on" and self.noise is None:
            raise InputError(
                "The discrepancy stop needs the noise, and these images do not show it. Give "
                "images.gain and images.read_noise, or images.sigma; or pass --discrepancy off."
            )

    def _discrepancy_rule(self, settings: Settings) -> ChiSquare | None:
        self.require_noise(settings)
        if settings.discrepancy == "off" or self.noise is None or settings.tolerance == 0:
            return None
        rough = self.noise_error
        seems_noiseless = self.noise.estimated and rough < EXACT
        if settings.discrepancy == "auto" and seems_noiseless:
            return None
        variances = [self.variance(plane) for plane in range(len(self.images))]
        factor = settings.discrepancy_factor
        return ChiSquare(
            self.images,
            variances,
            bright=self.noise.bright,
            factor=factor,
            reach=REACH * factor * rough,
            waits=self.overdetermined or settings.start == "random",
        )

    def variance(self, plane: int) -> Variance:
        """Return a plane's variance: as estimated from the images, or else as stated."""
        if (noise := self.noise) is not None and noise.estimated:
            return Variance(noise.dark_sigma**2, noise.quantum)
        return stated_variance(self.measurements, plane)

    def error(self, x: np.ndarray) -> float:
        """Return the relative amplitude residual at `x`, over all planes."""
        for image in self.images:
            image.look(x, self._projection.against(image.data, image.sums))
        return self.residuals.error(term_totals(self.images)[1])

    def project(self, x: np.ndarray, plane: int) -> None:
        """Project `x`, in place, onto the fields that reproduce one plane's image."""
        ProjectedTerm(self.images[plane], self._projection).add_move(x, x, 1.0)

    def eigenvalues(self, x: np.ndarray, settings: Settings) -> list[np.ndarray]:
        """Return, for each image, the eigenvalues of its misfit's Hessian at `x`."""
        parts = self.task(settings).objective.parts
        return [
            image_eigenvalues(term, sweeps.hessian(), x)
            for term, sweeps in parts
            if isinstance(term, ImageTerm)
        ]

    def against_noise(self, x: np.ndarray) -> dict[str, float]:
        """The errors that noise alone would leave if `x` were the truth, where it is known."""
        if self.noise is None:
            return {}
        if self.noise.estimated and self.noise_error < EXACT:
            return {"noise_error": self.noise_error}
        sums = sum(image.residual_sums(x, self.noise) for image in self.images)
        return noise_numbers(self.pipeline.pixels.total(np.array(sums)), self.residuals.norms.sum())

    def compare(self, x: np.ndarray) -> tuple[dict[str, np.ndarray], dict[str, float]]:
        """Tables and numbers that set the model beside the data."""
        images, lines = self.images, self.pipeline.pixels
        pictures = {
            m: Picture(
                images[m].data.amplitudes,
                images[m].data.weights,
                partial(self._look_and_measure, images[m], x),
            )
            for m in preview_planes(len(images))
        }
        tables = previews(pictures, lines, self.measurements.unit, whole=self.fills_the_frame)
        for image in (image for m, image in enumerate(images) if m not in pictures):
            self._look_and_measure(image, x, lambda block, start, stop: None)
        errors = np.sqrt(term_totals(images)[1] / self.measurements.norms)
        numbers = self.against_noise(x)
        if numbers.get("noise_error", 0) > EXACT:
            variances = [self.variance(plane) for plane in range(len(images))]
            chi_square = ChiSquare(images, variances, bright=0, factor=1, reach=0, waits=False)
            found, expected = chi_square.of_planes(x)
            tables["planes/chi_square"] = found / expected
            numbers["chi_square"] = float(found.sum() / expected.sum())
        return {"plane_errors": errors, **tables}, numbers

    def _look_and_measure(self, image: ImageTerm, x: np.ndarray, show: Visitor) -> None:
        """Show the model's field in a plane, and fill that plane's sums, with one transform."""
        measure = self._projection.against(image.data, image.sums)

        def visit(block: np.ndarray, start: int, stop: int) -> None:
            show(block[: stop - start, : image.bins.width], start, stop)
            measure(block, start, stop)

        image.look(x, visit)

    def at_the_data_scale(self, x: np.ndarray, name: str) -> np.ndarray:
        """Scale a field in place to the data's energy, unless it is near that already.

        So an earlier result keeps its scale, and a field in other units is converted.
        """
        ratio = self.space.inner((x, x))[0] / self.measurements.energy
        if ratio == 0:
            raise InputError(f"{name} is zero wherever light passes. Name another field.")
        is_in_the_data_units = 0.25 < ratio < 4  # Its amplitude is right within a factor of two.
        return x if is_in_the_data_units else self.space.combine(x, (ratio**-0.5, x))


def plane_weights(settings: Settings, planes: int) -> list[float]:
    """Return each plane's weight: the user's, once checked, or else 1."""
    weights = [1.0] * planes if settings.plane_weights is None else settings.plane_weights
    if len(weights) != planes or not any(weights):
        raise InputError(
            f"solver.plane_weights is {weights}. Give {count(planes, 'number')}, one for each "
            "plane in use, and not all zero."
        )
    return weights
