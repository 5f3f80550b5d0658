"""A diffraction problem loaded onto the ranks."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from distpr.detector.calibration import calibrate
from distpr.diffraction.alignment import Aligner
from distpr.diffraction.centring import find_centre
from distpr.diffraction.findings import describe_object, pattern_previews
from distpr.diffraction.keys import DiffractionKeys, require_grid_shape
from distpr.diffraction.pattern import Pattern
from distpr.diffraction.saddle import SupportSaddle
from distpr.diffraction.sets import FourierSet, FusedBlend, ObjectSet, Projection
from distpr.diffraction.support import (
    Shrinkwrap,
    autocorrelation_support,
    given_support,
    read_rows,
)
from distpr.errors import InputError
from distpr.fitting.fit import FitTask, ImageFit
from distpr.fitting.objective import ProjectedTerm, ProjectedTerms
from distpr.fitting.starts import random_phases
from distpr.fitting.terms import ImageTerm, Sweep, Sweeps
from distpr.fitting.verdict import LEAST_OVERSAMPLING
from distpr.misfits import MISFITS
from distpr.misfits.measured import Measured
from distpr.misfits.misfit import Misfit
from distpr.parallel.space import SlabSpace
from distpr.schema.problem import Findings
from distpr.schema.settings import Settings
from distpr.schema.stacks import Stack
from distpr.transform.grid import GridTransform
from distpr.transform.planner import Planner


class DiffractionModel(ImageFit):
    """The unknown fills the grid. The objective sees it through the support, the sets whole."""

    def __init__(
        self,
        keys: DiffractionKeys,
        own: tuple[Projection | None, Projection | None],
        planner: Planner,
        settings: Settings,
    ) -> None:
        self.keys, comm, self._own_object_set = keys, planner.comm, own[0]
        self.transform = grid = GridTransform(keys.shape, planner, real=keys.is_real)
        self.space = SlabSpace(grid.rows, grid.width, planner.precision)
        given = None if keys.support is None else given_support(keys.support, grid)
        calibration = calibrate(keys, keys.images.frame, comm, find_background=False, band=np.inf)
        centre = keys.centre or find_centre(keys, calibration.detector, comm)
        pattern = Pattern(keys, calibration.detector, grid, centre)
        self.measurements = pattern.measurements()
        data = self.measurements.planes[0]
        self.support = (
            autocorrelation_support(self.space, grid, data.amplitudes) if given is None else given
        )
        self._first_support = np.packbits(self.support, axis=1)
        super().__init__(grid, [None], calibration.noise, settings)
        self._special_set = self._fourier_set(pattern, own[1])
        self._projection = self._special_set or self._projection
        self.ambiguities = Aligner(self.space, grid, data)

        self.estimates: dict[str, Any] = {"centre": centre}
        self.notes = [*calibration.notes, *self.measurements.notes]
        if keys.centre is None and not any(centre):
            self.notes.append("The pattern is stored with its centre in the corner.")
        elif keys.centre is None and centre != [n // 2 for n in keys.stored_shape]:
            self.notes.append(f"Found the pattern's centre at {centre}.")

    def _fourier_set(self, pattern: Pattern, own: Projection | None) -> Sweep | None:
        """None for the plain modulus."""
        keys, unit = self.keys, self.measurements.unit
        if keys.modulus == "equal" and not (keys.spread or keys.phase or own):
            return None
        spread = np.nan_to_num(self.measurements.load_map(keys.spread or 0.0, 0)) / unit
        phase = None if keys.phase is None else pattern.load_map(keys.phase, parity=-1)
        return Sweep(FourierSet(self.transform, keys.modulus, spread, phase, own, unit), 0.0)

    def _sweeps(
        self, misfit: Misfit, data: Measured, settings: Settings, strength: float = 1.0
    ) -> Sweeps:
        """The gradient of half the squared distance to a set is the way from its projection."""
        if self._special_set is None:
            return super()._sweeps(misfit, data, settings, strength)
        return Sweeps(self._special_set, _no_hessian)

    def task(self, settings: Settings) -> FitTask:
        keys, is_projection = self.keys, MISFITS[settings.misfit].stiffness is None
        if self._special_set and not is_projection:
            raise InputError(
                f"The misfit {settings.misfit} describes a measured modulus, and this problem has "
                "another set in its place. Use --misfit amplitude."
            )
        task = super().task(settings)
        (plain,), nonnegative = task.constraints.measurements, keys.constraint == "nonnegative"
        image = plain.term
        assert isinstance(image, ImageTerm)
        modulus = ProjectedTerm(image, self._special_set or plain.sweep)
        own, unit = self._own_object_set, self.measurements.unit
        prior = ObjectSet(self.transform, self.support, nonnegative, own, unit, image.weight)
        is_subspace = not (nonnegative or own)
        has_saddle = is_subspace and is_projection and not self._special_set
        rule, first = keys.shrinkwrap_rule, self._first_support
        constraints = ProjectedTerms(
            prior,
            [modulus],
            self.residuals,
            None if own else FusedBlend(self.space, modulus, prior, self.residuals),
            SupportSaddle(image, self._projection, prior) if has_saddle else None,
        )
        within = ImageTerm(self.transform, self.support, image.data, image.weight)
        objective = replace(task.objective, parts=[(within, task.objective.parts[0][1])])
        if rule is not None:
            wrap = Shrinkwrap(rule, self.space, self.transform, modulus, self.support, first)
            task = replace(task, refinement=wrap)
        return replace(task, constraints=constraints, objective=objective, smooth=is_subspace)

    @cached_property
    def _first_area(self) -> float:
        return float(self.space.rows.total(np.bitwise_count(self._first_support).sum(axis=1)))

    def first_guess(
        self, start: str | Stack, seed: int, approach: list[float] | None = None
    ) -> np.ndarray:
        """The support, filled evenly or with random phases; if real, with random values."""
        if isinstance(start, Stack):
            return self.read_field(start)
        x, width = self.space.combine(self.space.new()), self.keys.shape[-1]
        level = np.sqrt(self.measurements.energy / self._first_area)
        for rows, place in self.space.rows.pieces(width):
            values = level * np.unpackbits(self._first_support[place], axis=1, count=width)
            if start == "random":
                phases = random_phases(seed, rows, width)
                values = values * (phases / np.pi if self.keys.is_real else np.exp(1j * phases))
            self.transform.values(x)[place] = values
        return x

    def read_field(self, stack: Stack) -> np.ndarray:
        require_grid_shape(stack.name, stack.shape, self.keys.shape)
        x = self.space.combine(self.space.new())
        read_rows(stack, self.transform, self.transform.values(x))
        x = self.space.combine(x, (1 / self.measurements.unit, x))
        is_scaled = self._special_set is not None or not self.measurements.complete
        return x if is_scaled else self.at_the_data_scale(x, stack.name)

    def describe(self, x: np.ndarray) -> Findings:
        unit, errors = self.measurements.unit, np.array([self.error(x)])
        previews = pattern_previews(self.images[0], self.transform, x, unit)
        findings = describe_object(x, unit, self.transform)
        findings.tables.update(previews, plane_errors=errors)
        area = sum(self.transform.comm.gather_all(np.count_nonzero(findings.maps["support"])))
        ratio = self.measurements.pixels / max(1, area)
        findings.numbers.update(self.against_noise(x), oversampling=ratio)
        if ratio < LEAST_OVERSAMPLING:
            findings.notes.append(
                f"The oversampling ratio is only {ratio:.2f}, and should be over "
                f"{LEAST_OVERSAMPLING}. Tighten the support, or sample the pattern more finely."
            )
        return findings


def _no_hessian() -> Sweep:
    raise InputError("Only a measured modulus has a Hessian here. Use ncg or lbfgs.")
