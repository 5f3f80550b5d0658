"""A diffraction problem loaded onto the ranks."""

from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from distpr.contest.record import candidate_tables
from distpr.detector.calibration import calibrate
from distpr.diffraction.alignment import Aligner
from distpr.diffraction.blurred_image import BlurredImage
from distpr.diffraction.bragg import Geometry
from distpr.diffraction.camera import find_ground, without_ground
from distpr.diffraction.centring import find_centre
from distpr.diffraction.coherence import describe_blur
from distpr.diffraction.findings import describe_object, pattern_previews
from distpr.diffraction.keys import DiffractionKeys, require_grid_shape, search_may_blur
from distpr.diffraction.mirrored import MirroredData
from distpr.diffraction.nonnegative import NonnegativeMisfit
from distpr.diffraction.pattern import Pattern, binned_noise
from distpr.diffraction.referee import PatternReferee
from distpr.diffraction.refinement import (
    PatternRefinement,
    RunState,
    as_learned,
    evidence_in,
    tried_as_learned,
    tried_in,
)
from distpr.diffraction.saddle import SupportSaddle
from distpr.diffraction.search.reduction import central_copy
from distpr.diffraction.searching import Searcher
from distpr.diffraction.sets import FourierSet, FusedBlend, ObjectSet, Projection
from distpr.diffraction.support import (
    SupportRule,
    autocorrelation_support,
    given_support,
    keep_brightest,
    read_rows,
)
from distpr.diffraction.verdict import LEAST_OVERSAMPLING, judge_object
from distpr.diffraction.vortices import count_vortices
from distpr.errors import InputError
from distpr.fitting.fit import FitTask, ImageFit
from distpr.fitting.objective import ProjectedTerm, ProjectedTerms, WeightedMisfit
from distpr.fitting.starts import random_phases
from distpr.fitting.terms import ImageTerm, Sweep, Sweeps
from distpr.fitting.verdict import POOR
from distpr.misfits import MISFITS
from distpr.misfits.measured import Measured
from distpr.misfits.misfit import Misfit
from distpr.optics.units import format_length
from distpr.parallel.space import SlabSpace
from distpr.schema.problem import Findings
from distpr.schema.settings import Settings
from distpr.schema.stacks import Stack
from distpr.transform.grid import GridTransform
from distpr.transform.planner import Planner


class DiffractionModel(ImageFit):
    """A loaded pattern with its support, its constraint sets and its search.

    The unknown fills the grid. The objective sees it through the support, the sets whole. `own`
    holds the user's projections, of the object and of its transform, where there are any.
    """

    def __init__(
        self,
        keys: DiffractionKeys,
        own: tuple[Projection | None, Projection | None],
        planner: Planner,
        settings: Settings,
        *,
        can_search: bool,
        seeks_ground: bool,
    ) -> None:
        self._geometry = Geometry.of(keys) if keys.rocking_step and len(keys.shape) == 3 else None
        self.keys, comm, self._own_object_set = keys, planner.comm, own[0]
        self.transform = grid = GridTransform(keys.shape, planner, real=keys.is_real)
        self.space = SlabSpace(grid.rows, grid.width, planner.precision)
        given = None if keys.support is None else given_support(keys.support, grid)
        calibration = calibrate(keys, keys.images.frame, comm, find_background=False, band=np.inf)
        centre, centre_notes = (
            (keys.centre, []) if keys.centre else find_centre(keys, calibration.detector, comm)
        )
        pattern = Pattern(keys, calibration.detector, grid, centre)
        self.measurements = pattern.measurements()
        data = self.measurements.planes[0]
        middle = cache(partial(central_copy, data, grid))
        noise = calibration.noise and binned_noise(calibration.noise, keys.bins)
        if ground := find_ground(middle()) if seeks_ground else None:
            self.measurements = without_ground(self.measurements, ground, grid)
            middle.cache_clear()
            # Read noise adds to the error in proportion to its sigma, and now in lit pixels only.
            lit = 1 - float(ground.is_dark.mean())
            noise = noise and replace(noise, gaussian=noise.gaussian * lit**2)
        self.support = (
            autocorrelation_support(self.space, grid, data.amplitudes) if given is None else given
        )
        self._first_support = np.packbits(self.support, axis=1)
        self._run = RunState(self.support, self._first_support, {})
        super().__init__(grid, [None], noise, settings)
        self._image = BlurredImage(self.space, grid, data)
        self.images = [self._image]
        self._special_set = self._fourier_set(pattern, own[1])
        self._projection = self._special_set or self._projection
        self._mirrored = None
        if keys.is_real and self._special_set is None and ground is None:
            unit, norm = self.measurements.unit, self.measurements.norms[0]
            self._mirrored = MirroredData.of(pattern, unit, norm)
        self._projection = self._with_both_sides(self._projection)
        self.ambiguities = Aligner(self.space, grid, data)
        self._searcher = Searcher(keys, middle, grid, planner, self._first_support)
        self._can_search, self._searched_transforms = can_search, 0
        self._may_blur = search_may_blur(keys, settings)
        self.referee = PatternReferee(grid, self._searcher, self._run, self.measurements.pixels)

        self.estimates: dict[str, Any] = {"centre": centre}
        self.notes = [*calibration.notes, *self.measurements.notes, *centre_notes]

    def _with_both_sides(self, sweep: Sweep) -> Sweep:
        return sweep if self._mirrored is None else self._mirrored.counted_in(sweep)

    def _fourier_set(self, pattern: Pattern, own: Projection | None) -> Sweep | None:
        """Return the sweep onto a band, a known phase or a user's set. None for a plain modulus."""
        keys, unit = self.keys, self.measurements.unit
        if keys.has_plain_modulus and not own:
            return None
        spread = np.nan_to_num(self.measurements.load_map(keys.spread or 0.0, 0)) / unit
        phase = None if keys.phase is None else pattern.load_map(keys.phase, parity=-1)
        fourier_set = FourierSet(
            self.transform, modulus=keys.modulus, spread=spread, phase=phase, own=own, unit=unit
        )
        return Sweep(fourier_set, epsilon=0.0)

    def _sweeps(
        self, misfit: Misfit, data: Measured, settings: Settings, strength: float = 1.0
    ) -> Sweeps:
        """Return the sweeps for the objective's gradient and Hessian.

        The gradient of half the squared distance to a set is the way from its projection.
        """
        if self._special_set is None:
            gradient, hessian = super()._sweeps(misfit, data, settings, strength)
            return Sweeps(self._with_both_sides(gradient), hessian)
        return Sweeps(self._special_set, _no_hessian)

    def task(self, settings: Settings) -> FitTask:
        """Return the objective, the two constraint sets, and the refinement of support and blur."""
        keys, is_projection = self.keys, MISFITS[settings.misfit].stiffness is None
        if self._special_set and not is_projection:
            raise InputError(
                f"The misfit {settings.misfit} describes a measured modulus, and this problem has "
                "another set in its place. Use --misfit amplitude."
            )
        is_partial = keys.coherence == "partial"
        if is_partial and (self._special_set or not is_projection):
            raise InputError(
                "Partial coherence needs the misfit amplitude, and no set of your own."
            )
        task = super().task(settings)
        (plain,), nonnegative = task.constraints.measurements, keys.constraint == "nonnegative"
        image = plain.term
        assert isinstance(image, ImageTerm)
        modulus = ProjectedTerm(image, self._special_set or plain.sweep)
        own, unit = self._own_object_set, self.measurements.unit
        prior = ObjectSet(
            transform=self.transform,
            support=self.support,
            nonnegative=nonnegative,
            own=own,
            unit=unit,
            weight=image.weight,
        )
        is_smooth = not (own or is_partial)
        has_saddle = is_smooth and is_projection and not (nonnegative or self._special_set)
        constraints = ProjectedTerms(
            prior,
            [modulus],
            self.residuals,
            None if own else FusedBlend(self.space, modulus, prior, self.residuals),
            SupportSaddle(image, self._projection, prior) if has_saddle else None,
        )
        within = ImageTerm(self.transform, self.support, image.data, image.weight)
        misfit_type = NonnegativeMisfit if nonnegative else WeightedMisfit
        objective = misfit_type(
            self.space, [(within, task.objective.parts[0][1])], self.residuals, task.objective.floor
        )
        rule = None
        if shrinkwrap := keys.shrinkwrap_rule:
            rule = SupportRule(shrinkwrap, self.space, self.transform, modulus, self.support)
        refinement = PatternRefinement(
            state=self._run,
            space=self.space,
            rule=rule,
            image=self._image,
            modulus=modulus,
            data=image.data,
            fits_blur=is_partial,
        )
        return replace(
            task,
            constraints=constraints,
            objective=objective,
            smooth=is_smooth,
            refinement=refinement,
        )

    def prepare_approach(self) -> None:
        if self._can_search:
            self._searcher.compile()

    def choices(self) -> dict[str, Any]:
        return self._run.learned

    def adopt(self, choices: dict[str, Any]) -> None:
        """Take up what a run has learned.

        The dictionary is shared with the run, so a checkpoint holds the blur as it is refined.
        """
        self._run.learned = choices
        self._image.blur = np.array(choices["blur"]) if "blur" in choices else None

    def transforms(self) -> int:
        """Return the number of transforms so far. A search's count by their share of the grid."""
        return super().transforms() + self._searched_transforms

    def _searched_guess(self, seed: int, approach: list[float]) -> np.ndarray:
        """Run the search, adopt what it learned, and return its object on the full grid.

        The search's errors are appended to `approach`.
        """
        found = self._searcher.find(seed, may_blur=self._may_blur)
        self._searched_transforms += found.transforms
        approach += found.errors
        x = self.space.combine(self.space.new())
        area, learned = self._searcher.put_on_full_grid(found, x), as_learned(found.evidence)
        learned |= tried_as_learned(found.tried)
        if self.keys.shrinkwrap_rule:
            keep_brightest(self.transform, x, area, self.support)
            learned["area"] = [area]
        if found.blur is not None:
            learned["blur"] = found.blur.tolist()
        if not (self.keys.is_real or found.values.is_complex):
            learned["real_above"] = [found.values.floor]
        self.adopt(learned)
        return x

    @cached_property
    def _first_area(self) -> float:
        """The number of pixels in the support that a run starts from."""
        return float(self.space.rows.total(np.bitwise_count(self._first_support).sum(axis=1)))

    def first_guess(
        self, start: str | Stack, seed: int, approach: list[float] | None = None
    ) -> np.ndarray:
        """Return the support, filled evenly or with random phases; if real, with random values.

        For the method `auto` it is the best object of a search.
        """
        self.adopt({})
        if isinstance(start, Stack):
            return self.read_field(start)
        if approach is not None and self._can_search:
            return self._searched_guess(seed, approach)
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
        findings = describe_object(x, unit, self.transform, self._geometry)
        findings.tables.update(previews, plane_errors=errors)
        area = sum(self.transform.comm.gather_all(np.count_nonzero(findings.maps["support"])))
        ratio = self.measurements.pixels / max(1, area)
        findings.numbers.update(self.against_noise(x), oversampling=ratio)
        self._add_what_was_learned(findings)
        if ratio < LEAST_OVERSAMPLING:
            findings.notes.append(
                f"The oversampling ratio is only {ratio:.2f}, and should be over "
                f"{LEAST_OVERSAMPLING}. Tighten the support, or sample the pattern more finely."
            )
        grid, evidence = self.transform, evidence_in(self._run.learned)
        vortices = 0 if grid.real else count_vortices(x, grid.rows, grid.shape[-2])
        verdict = judge_object(errors[0], findings.numbers, vortices, evidence)
        if evidence and evidence.resolution and verdict.grade != POOR:
            findings.numbers["resolution"] = evidence.resolution
        return replace(findings, verdict=verdict)

    def _add_what_was_learned(self, findings: Findings) -> None:
        """Add tables and notes on the search, the blur, and the size of the object's pixels."""
        keys, learned = self.keys, self._run.learned
        if "likenesses" in learned:
            findings.tables["search/likeness"] = np.array(learned["likenesses"])
        findings.tables.update(candidate_tables(tried_in(learned)))
        if "blur" in learned:
            findings.tables["coherence/blur"] = np.array(learned["blur"])
            findings.notes.append(describe_blur(learned["blur"]))
        if "real_above" in learned:
            kind = "nonnegative" if learned["real_above"] == [0] else "real"
            findings.notes.append(
                f'A {kind} object fits as well. If it is one, say so: constraint = "{kind}".'
            )
        if keys.wavelength and keys.distance and keys.pixel and len(keys.shape) == 2:
            widths = keys.pixel * np.multiply(keys.shape, keys.bins)
            findings.tables["object_pixel"] = sizes = keys.wavelength * keys.distance / widths
            y, x = (format_length(each, 3) for each in sizes)
            findings.notes.append(f"A pixel of the object is {y} high and {x} wide.")


def _no_hessian() -> Sweep:
    raise InputError("Only a measured modulus has a Hessian here. Use ncg or lbfgs.")
