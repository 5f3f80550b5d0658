"""A wavefront from point sources, as any instrument records them: the model on the chain."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from distpr.errors import InputError
from distpr.parallel.slabs import Slabs
from distpr.parallel.space import TailedSpace
from distpr.precision import DOUBLE
from distpr.schema.problem import Findings
from distpr.schema.settings import Settings
from distpr.schema.stacks import Stack
from distpr.transform.planner import Planner
from distpr.wavefront.automatic.readings import read_the_light
from distpr.wavefront.automatic.strategy import Outcome, automatic_guess, prepare_automatic
from distpr.wavefront.chain.chain import Estimate
from distpr.wavefront.chain.comparison import Comparison
from distpr.wavefront.chain.fitter import Beliefs, Fitter
from distpr.wavefront.chain.loading import load_as_named
from distpr.wavefront.chain.rendering import Renderer
from distpr.wavefront.chain.task import ChainTask, Coordinates
from distpr.wavefront.findings.point_sources import describe_fit
from distpr.wavefront.geometry.pupil import Pupil
from distpr.wavefront.migrations.version_1 import field_of_version_1
from distpr.wavefront.migrations.wider_grid import on_frame_of
from distpr.wavefront.named_methods import named_freedom, named_guess, named_scales

NOISY_STALL = 2e-3
"""A pixel-wise fit of noisy images that gains less than this only follows the noise."""
LEAST_CHI_SQUARE = 0.05
"""A step that lowers chi-square by less moves no unknown by a quarter of its error bar."""
LEAST_SHARE = 3e-4
"""The least gain of a step, as a share of the chi-square beyond the noise. It stands in for
`LEAST_CHI_SQUARE` where that excess sets the error bars."""


class SourceModel:
    """The model of point sources' images. Implements `Model`, `Choosing` and `Migrating`.

    A vector holds the remainder, and the unknowns in its tail.

    Under `auto` with optics, the first guess also chooses which unknowns are free. Otherwise the
    keys say so.
    """

    ambiguities, has_changed = None, True

    def __init__(self, pupil: Pupil, planner: Planner, settings: Settings) -> None:
        keys, comm = pupil.keys, planner.comm
        self.is_automatic, self._settings = keys.is_automatic(settings), settings
        if self.is_automatic:
            loaded, self._readings = read_the_light(pupil, planner, settings)
        else:
            loaded, self._readings = load_as_named(pupil, settings, comm), []
        self.notes: list[str] = []
        self.estimates, self.fitter = loaded.estimates, Fitter(loaded, planner, settings)
        flux = np.mean(  # Roughly: above the level of each stamp's darkest twentieth.
            [(s.intensity - np.quantile(s.intensity, 0.05)).sum() for s in loaded.stamps]
        )
        instrument = loaded.instrument
        self.renderer = Renderer(instrument, planner, loaded.unit, float(flux))
        self.field_space = self.renderer.space
        names = keys.basis_for(settings)
        self.frees_pixels = "pixels" in names and not self.is_automatic
        height, width = instrument.grid.shape
        has_remainder = "pixels" in names or "auto" in names
        rows = Slabs(comm, height if has_remainder else 0, ordered_sums=planner.reproducible)
        self.space = TailedSpace(rows, width, DOUBLE, instrument.parameters.size)
        self.space.rounding = planner.precision.rounding
        self.space.blocks = instrument.parameters.sizes
        self.chain = self.fitter.chain(instrument.exact(self.fitter.pixel_range), final=True)
        self.outcome = Outcome(named_freedom(self.fitter))
        self.beliefs = Beliefs()

    @cached_property
    def coordinates(self) -> Coordinates:
        """How this model's vectors stand for estimates."""
        parameters, grid = self.fitter.parameters, self.fitter.instrument.grid
        scales, pixel_scales = np.ones(parameters.size), np.ones((*grid.shape, 2))
        if not self.is_automatic:
            scales, pixel_scales = named_scales(self.fitter)
        has_body = self.space.rows.length > self.space.rows.tail
        return Coordinates(
            self.space, Estimate(parameters.default), scales, pixel_scales if has_body else None
        )

    def choices(self) -> dict[str, Any]:
        return self.outcome.plain() | {"beliefs": self.beliefs.plain()}

    def adopt(self, choices: dict[str, Any]) -> None:
        if choices != self.choices():
            self.outcome = Outcome.of(choices, self.outcome.free.size)
            self.beliefs = Beliefs.of(choices["beliefs"])
        self.fitter.believe(self.beliefs)

    def task(self, settings: Settings) -> "SourceTask":
        if settings.discrepancy == "on" and not (self.is_automatic or self.fitter.loaded.noise):
            raise InputError(
                "The discrepancy stop needs the noise, and these images do not show it. Give "
                "images.gain and images.read_noise, or images.sigma; or pass --discrepancy off."
            )
        return SourceTask(self, settings)

    def prepare_approach(self) -> None:
        if self.is_automatic:
            prepare_automatic(self.fitter)

    def transforms(self) -> int:
        return self.fitter.transforms

    def read_field(self, stack: Stack) -> np.ndarray:
        return self.renderer.read_field(on_frame_of(self.renderer.pupil, stack))

    def from_version_1(self, stored: np.ndarray) -> np.ndarray:
        """Return a vector for one that a checkpoint of format version 1 held.

        Only the field is taken over. The calibration is fitted to it afresh.
        """
        comm, pupil = self.space.rows.comm, self.renderer.pupil
        with comm.together():
            field = field_of_version_1(stored, pupil, self._settings)
        x = self.first_guess(field, 0)
        if self.is_automatic:
            return x
        fitter, estimate = self.fitter, self.estimate(x)
        calibration = self.outcome.free & ~fitter.parameters.named("modes")
        self.space.release(x)
        return self.coordinates.vector(
            fitter.fit(fitter.exact, estimate, calibration, least_share=1e-4).estimate
        )

    def first_guess(
        self, start: str | Stack, seed: int, approach: list[float] | None = None
    ) -> np.ndarray:
        fitter = self.fitter
        fitter.errors = [] if approach is None else approach
        given = self.renderer.polar(self.read_field(start)) if isinstance(start, Stack) else start
        if self.is_automatic:
            estimate, self.outcome = automatic_guess(fitter, given, seed)
        else:
            fitter.believe(Beliefs())
            estimate = named_guess(fitter, self.chain, self.renderer, given, seed, approach)
        self.beliefs = fitter.beliefs
        return self.coordinates.vector(estimate)

    def estimate(self, x: np.ndarray) -> Estimate:
        """Return a vector's estimate, within the bounds, and with no remainder if that is zero."""
        (values, remainder), parameters = self.coordinates.estimate(x), self.fitter.parameters
        remainder = remainder if remainder is not None and remainder.any() else None
        return Estimate(np.clip(values, parameters.lower, parameters.upper), remainder)

    @contextmanager
    def field_of(self, x: np.ndarray) -> Iterator[np.ndarray]:
        field = self.field_space.new()
        field[:] = self.renderer.field(self.estimate(x))
        yield field
        self.field_space.release(field)

    def describe(self, x: np.ndarray, *, diagnoses: bool = True) -> Findings:
        return describe_fit(
            self.fitter,
            self.chain,
            self.renderer,
            self.estimate(x),
            replace(self.outcome, tried=[*self._readings, *self.outcome.tried]),
            diagnoses=diagnoses,
        )


class SourceTask(ChainTask):
    """The task of a `SourceModel`, whose choices it follows.

    It also implements `Screening` and `Discrepancy`.
    """

    waits, reach = True, np.inf

    def __init__(self, model: SourceModel, settings: Settings) -> None:
        fitter = model.fitter
        super().__init__(
            model.chain, fitter.draft, model.coordinates, model.outcome.free, model.frees_pixels
        )
        self._model, self._settings = model, settings
        stops = settings.discrepancy != "off" and settings.tolerance != 0 and fitter.shows_noise
        if stops and model.frees_pixels:
            self.discrepancy, self.least_gain = self, NOISY_STALL
        fitter.follow(model.chain, settings)

    def estimate(self, x: np.ndarray) -> Estimate:
        return self._model.estimate(x)

    def normal_matrix(self, x: np.ndarray) -> np.ndarray:
        outcome = self._model.outcome
        self.known_matrix, self._model.outcome = outcome.matrix, replace(outcome, matrix=None)
        return super().normal_matrix(x)

    def negligible(self, value: float) -> float:
        least = super().negligible(value)
        if not self._model.is_automatic or not self._model.fitter.shows_noise:
            return least
        pixels = sum(stamp.intensity.size for stamp in self._model.fitter.stamps)
        return max(least, LEAST_CHI_SQUARE * value / pixels, LEAST_SHARE * (value - pixels / 2))

    def ratio(self, x: np.ndarray) -> float:
        predicted = self.chain.predict(self.estimate(x))
        reduced = Comparison.of(self._model.fitter.stamps, predicted).reduced
        return reduced / self._settings.discrepancy_factor**2

    def review(self, x: np.ndarray) -> list[list[int]]:
        found = self._model.fitter.find_outliers(self.chain.predict(self.estimate(x)))
        return [] if found == list(self._model.beliefs.outliers) else found

    def adopt(self, outliers: list[list[int]]) -> None:
        fitter, beliefs = self._model.fitter, self._model.beliefs
        self.free = self._model.outcome.free
        fitter.believe(beliefs._replace(outliers=outliers or beliefs.outliers))
        fitter.follow(self.chain, self._settings)
