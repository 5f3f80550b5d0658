"""Fitting images that the pipeline predicts from the unknown: what all such problems share."""

import numpy as np

from distpr.errors import InputError, count
from distpr.misfits import MISFITS
from distpr.parallel.compiled import Kernel
from distpr.parallel.space import SlabSpace
from distpr.problems.measurements import Measurements
from distpr.problems.noise import Noise
from distpr.problems.objective import ProjectedTerm, ProjectedTerms, Residuals, WeightedMisfit
from distpr.problems.previews import previews
from distpr.problems.settings import Settings
from distpr.problems.terms import ImageTerm, ModulusTerm, Sweep, Term, term_totals
from distpr.transform.pipeline import Pipeline


class ImageFit:
    """Implements `solvers.interfaces.Task`. A subclass first sets `space` and `measurements`."""

    space: SlabSpace
    measurements: Measurements

    def __init__(
        self,
        pipeline: Pipeline,
        phasors: list[np.ndarray],
        prior: ModulusTerm | None,
        noise: Noise | None,
        settings: Settings,
    ) -> None:
        self.pipeline, self.prior = pipeline, prior
        self.noise = noise and noise.in_units_of(self.measurements.unit**2)
        planes = zip(
            phasors, self.measurements.planes, _weights(settings, len(phasors)), strict=True
        )
        self.images = [ImageTerm(pipeline, *plane) for plane in planes]
        self._residuals = Residuals(self.images, self.measurements.norms)

        def sweep(kernel: Kernel) -> Sweep:
            return Sweep(kernel.load(pipeline.comm, pipeline.precision), settings.epsilon or 0.0)

        # The misfit describes the detector. The prior is no measurement, so it stays a distance.
        misfit, distance = MISFITS[settings.misfit], MISFITS["amplitude"]
        self._projection, proximity = sweep(distance.proximity()), sweep(misfit.proximity())
        parts: list[tuple[Term, Sweep]] = [
            (image, sweep(misfit.gradient(image.data))) for image in self.images
        ]
        if prior is not None:
            parts.insert(0, (prior, sweep(distance.gradient(prior.data))))
        floor = settings.adaptive_floor * self.measurements.energy
        self.objective = WeightedMisfit(
            self.space, parts, self._residuals, floor if settings.weights == "adaptive" else None
        )
        self.constraints = ProjectedTerms(
            None if prior is None else ProjectedTerm(prior, self._projection),
            [ProjectedTerm(image, proximity) for image in self.images],
            self._residuals,
        )

    def cost(self) -> tuple[int, int]:
        return self._residuals.evaluations, self.pipeline.transforms

    def error(self, x: np.ndarray) -> float:
        for image in self.images:
            image.look(x, self._projection.against(image.data, image.sums))
        return self._residuals.last_error()

    def noise_error(self, x: np.ndarray) -> float | None:
        """The error that noise alone would leave if `x` were the truth; None if it is unknown."""
        if (noise := self.noise) is None:
            return None
        expected = np.zeros((len(self.images), len(self.pipeline.columns.mine)))
        for image, sums in zip(self.images, expected, strict=True):
            image.look(x, image.noise_visitor(noise, sums))
        return float(
            np.sqrt(self.pipeline.columns.total(expected).sum() / self._residuals.norms.sum())
        )

    def compare(self, x: np.ndarray) -> tuple[dict[str, np.ndarray], dict[str, float]]:
        """Tables and numbers that set the model beside the data."""
        self.error(x)
        errors = np.sqrt(term_totals(self.images)[1] / self.measurements.norms)
        tables = {"plane_errors": errors, **previews(self.images, x, self.measurements.unit)}
        noise_error = self.noise_error(x)
        return tables, {} if noise_error is None else {"noise_error": noise_error}


def _weights(settings: Settings, planes: int) -> list[float]:
    weights = [1.0] * planes if settings.plane_weights is None else settings.plane_weights
    if len(weights) != planes or not any(weights):
        raise InputError(
            f"solver.plane_weights is {weights}. Give {count(planes, 'number')}, one for each "
            "plane in use, and not all zero."
        )
    return weights
