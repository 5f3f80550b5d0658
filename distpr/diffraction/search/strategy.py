"""The search as a whole: survey a small pattern, and carry the best objects to finer ones."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distpr.diffraction.search.phaser import Phaser, Values
from distpr.diffraction.search.reduction import SmallPattern, object_widths, reduced
from distpr.diffraction.search.resampling import carried, centred, pooled
from distpr.diffraction.search.settling import simplest_values, with_fitting_area, without_idle_blur
from distpr.diffraction.search.survey import Knowledge, Standing, Survey
from distpr.diffraction.verdict import Evidence
from distpr.transform.planner import Planner

FIRST_PIXELS = {2: 64**2, 3: 32**3}
"""In the first copy. Its object is ten to twenty pixels across, enough to tell right from wrong."""
MOST_PIXELS = 1 << 18
"""In the finest copy. Beyond that, splitting the grid over the ranks is the quicker way."""
BATCHES, FINER_BATCHES, GIVEN_SUPPORT_BATCHES = (6, 6, 8), (8, 8), (3, 3, 6)
"""Starts on the first copy, on a finer one if those disagree, and in a support that stays."""
EFFORT, EFFORT_IN_TRANSFORMS = 8e8, 600
"""No batch begins after this many pixels, or else whole grids, have been transformed."""


@dataclass(frozen=True)
class Found:
    """The best object, on the grid of `pattern`.

    Attributes:
        values: the simplest kind of object that fits.
        errors: the best after each stage of the search.
        transforms: what the search cost, in transforms of the full grid.
    """

    field: np.ndarray
    pattern: SmallPattern
    blur: np.ndarray | None
    values: Values
    evidence: Evidence
    errors: list[float]
    transforms: int


class Search:
    """Every method is collective, and gives the same on every rank and for any number of them.

    `support`, if given, is on the grid of `pattern`'s object.
    """

    def __init__(
        self,
        pattern: SmallPattern,
        values: Values,
        support: np.ndarray | None,
        planner: Planner,
        *,
        is_fixed: bool,
    ) -> None:
        self._pattern, self._values, self._support = pattern, values, support
        self._planner, self._is_fixed = planner, is_fixed
        self._widths = object_widths(pattern)
        self._errors: list[float] = []
        self._starts = 0
        self.between_starts: Callable[[], object] = lambda: None
        """Called by each rank on its own, after each start that it has run."""

    @cached_property
    def coarsest(self) -> SmallPattern:
        """The copy on which a study compares its objects, whether or not a support was given."""
        return reduced(self._pattern, self._widths, FIRST_PIXELS[len(self._pattern.shape)])

    @cached_property
    def copies(self) -> list[SmallPattern]:
        """From coarse to fine."""
        axes = len(self._pattern.shape)
        # Binning would fold a given support onto itself.
        widths = self._widths if self._support is None else np.ones(axes)
        if self._is_fixed:
            return [reduced(self._pattern, widths, MOST_PIXELS)]
        copies, pixels = [reduced(self._pattern, widths, FIRST_PIXELS[axes])], FIRST_PIXELS[axes]
        while (pixels := pixels * 2**axes) <= MOST_PIXELS:
            # Less binning leaves room for faint parts that the autocorrelation did not show.
            widths = 1.25 * widths
            finer = reduced(self._pattern, widths, pixels)
            if finer.intensity.size > copies[-1].intensity.size:
                copies.append(finer)
        return copies

    @cached_property
    def _phasers(self) -> list[Phaser]:
        return [Phaser(each, self._planner) for each in self.copies]

    def run(self, seed: int, *, may_blur: bool, must_blur: bool) -> Found:
        """With `must_blur` the object keeps its blur, however little that gains."""
        for phaser in self._phasers:
            phaser.transforms = 0
        self._errors, self._starts = [], 0
        survey = self._survey(0, seed, may_blur)
        batches: tuple[int, ...] = GIVEN_SUPPORT_BATCHES if self._is_fixed else BATCHES
        standing = self._add(survey, batches[0])
        # The first batch of a shrinking search takes long steps, so it must be the more convincing.
        if not self._is_fixed and self._evidence(standing).agreeing < 3:
            standing, batches = self._add(survey, batches[1]), batches[1:]
        standing = self._until_confirmed(survey, standing, batches[1:])
        sizes = [each.intensity.size for each in self.copies[:2]]
        if sizes[-1] >= 2 * sizes[0] and self._wants_more(standing):
            (objects, styles), survey = survey.leaders(), self._survey(1, seed, may_blur)
            standing = survey.adopt([carried(each, *self.copies[:2]) for each in objects], styles)
        if not self._is_fixed:
            standing = self._until_confirmed(survey, standing, FINER_BATCHES)
        return self._settled(standing, survey.phaser, must_blur)

    def _survey(self, level: int, seed: int, may_blur: bool) -> Survey:
        phaser = self._phasers[level]
        support = None if self._support is None else pooled(self._support, phaser.shape)
        known = Knowledge(self._values, self._widths, support, self._is_fixed, may_blur)
        return Survey(phaser, known, [seed, level], self._planner.comm, self.between_starts)

    def _add(self, survey: Survey, count: int) -> Standing:
        standing = survey.add(count)
        self._starts += count
        self._errors.append(standing.best.error)
        return standing

    def _until_confirmed(
        self, survey: Survey, standing: Standing, batches: tuple[int, ...]
    ) -> Standing:
        for count in batches:
            if self._wants_more(standing):
                standing = self._add(survey, count)
        return standing

    def _wants_more(self, standing: Standing) -> bool:
        allowed = max(EFFORT, EFFORT_IN_TRANSFORMS * math.prod(self._pattern.full_shape))
        return self._effort() < allowed and not self._evidence(standing).is_confirmed

    def _effort(self) -> int:
        return sum(phaser.transforms * phaser.size for phaser in self._phasers)

    def _evidence(self, standing: Standing) -> Evidence:
        sharpness = math.inf if self._is_fixed else standing.sharpness
        return Evidence(self._starts, standing.likenesses, sharpness)

    def _settled(self, standing: Standing, phaser: Phaser, must_blur: bool) -> Found:
        best, values = standing.best, self._values
        if not self._is_fixed:
            for finer in self._phasers[self._phasers.index(phaser) + 1 :] or [phaser]:
                best = best if finer is phaser else carried(best, phaser.pattern, finer.pattern)
                phaser, best = finer, with_fitting_area(finer, best, values)
                self._errors.append(best.error)
        if not must_blur:
            best = without_idle_blur(phaser, best, values, is_fixed=self._is_fixed)
        best, values = simplest_values(phaser, best, values)
        field = best.field(phaser.shape)
        return Found(
            field=field if self._is_fixed else centred(field),
            pattern=phaser.pattern,
            blur=best.blur,
            values=values,
            evidence=self._evidence(standing),
            errors=[*self._errors, best.error],
            transforms=math.ceil(self._effort() / math.prod(self._pattern.full_shape)),
        )
