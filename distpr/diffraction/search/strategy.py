"""The search as a whole: survey a small pattern, and carry the best objects to finer ones."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distpr.diffraction.search.phaser import AllowedValues, Phaser
from distpr.diffraction.search.reduction import SmallPattern, object_widths, reduced
from distpr.diffraction.search.resampling import centred, coarsened_support, on_finer_grid
from distpr.diffraction.search.settling import (
    simplest_values,
    with_fitting_area,
    without_needless_blur,
)
from distpr.diffraction.search.survey import KnownObject, Standing, Survey
from distpr.diffraction.verdict import Evidence
from distpr.transform.planner import Planner

FIRST_PIXELS = {2: 64**2, 3: 32**3}
"""The pixels in the first copy, by the number of axes. Its object is ten to twenty pixels across,
enough to tell right from wrong."""
MOST_PIXELS = 1 << 18
"""The most pixels in the finest copy. Beyond that, splitting the grid over the ranks is quicker."""
BATCHES = (6, 6, 8)
"""The starts in each batch on the first copy. Batches end once the best object is confirmed."""
FINER_BATCHES = (8, 8)
"""The starts in each further batch, on a finer copy if there is one, while the starts disagree."""
GIVEN_SUPPORT_BATCHES = (3, 3, 6)
"""The starts in each batch where the support is fixed."""
EFFORT = 8e8
"""The search's budget, in pixels transformed. Once it is spent, no optional batch begins."""
EFFORT_IN_TRANSFORMS = 600
"""The budget in transforms of the full grid, where that comes to more."""


@dataclass(frozen=True)
class SearchResult:
    """The best object, on the grid of `pattern`.

    Attributes:
        values: the simplest kind of object that fits.
        errors: the best after each stage of the search.
        transforms: what the search cost, in transforms of the full grid.
    """

    field: np.ndarray
    pattern: SmallPattern
    blur: np.ndarray | None
    values: AllowedValues
    evidence: Evidence
    errors: list[float]
    transforms: int


class Search:
    """Finds an object from many starts on small copies of a pattern.

    Every method is collective, and gives the same on every rank and for any number of them.
    `support`, if given, is on the grid of `pattern`'s object, and stays as it is if `is_fixed`.
    """

    def __init__(
        self,
        pattern: SmallPattern,
        values: AllowedValues,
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
        """The copies of the pattern that the search works on, from coarse to fine."""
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

    def run(self, seed: int, *, may_blur: bool, must_blur: bool) -> SearchResult:
        """Run batches of starts until they agree or the budget is spent, and return the best.

        With `must_blur` the object keeps its blur, however little that gains.
        """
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
        has_finer_copy = sizes[-1] >= 2 * sizes[0]
        if has_finer_copy and self._wants_more(standing):
            objects, styles = survey.leaders()
            survey = self._survey(1, seed, may_blur)
            standing = survey.adopt(
                [on_finer_grid(each, *self.copies[:2]) for each in objects], styles
            )
        if not self._is_fixed:
            standing = self._until_confirmed(survey, standing, FINER_BATCHES)
        elif self._wants_more(standing):
            standing = survey.prolong()
            self._errors.append(standing.best.error)
        return self._settled(standing, survey.phaser, must_blur)

    def _survey(self, level: int, seed: int, may_blur: bool) -> Survey:
        """Return a survey with no starts yet, on the copy `level`."""
        phaser = self._phasers[level]
        support = None if self._support is None else coarsened_support(self._support, phaser.shape)
        known = KnownObject(
            values=self._values,
            widths=self._widths,
            support=support,
            is_fixed=self._is_fixed,
            may_blur=may_blur,
        )
        return Survey(phaser, known, [seed, level], self._planner.comm, self.between_starts)

    def _add(self, survey: Survey, count: int) -> Standing:
        """Run a batch of `count` starts, and record the best error."""
        standing = survey.add(count)
        self._starts += count
        self._errors.append(standing.best.error)
        return standing

    def _until_confirmed(
        self, survey: Survey, standing: Standing, batches: tuple[int, ...]
    ) -> Standing:
        """Run these batches for as long as more starts are wanted."""
        for count in batches:
            if self._wants_more(standing):
                standing = self._add(survey, count)
        return standing

    def _wants_more(self, standing: Standing) -> bool:
        """Return whether the best object is unconfirmed, and the budget not yet spent."""
        allowed = max(EFFORT, EFFORT_IN_TRANSFORMS * math.prod(self._pattern.full_shape))
        return self._effort() < allowed and not self._evidence(standing).is_confirmed

    def _effort(self) -> int:
        """Return the number of pixels transformed so far."""
        return sum(phaser.transforms * phaser.size for phaser in self._phasers)

    def _evidence(self, standing: Standing) -> Evidence:
        sharpness = math.inf if self._is_fixed else standing.sharpness
        return Evidence(self._starts, standing.likenesses, sharpness)

    def _settled(self, standing: Standing, phaser: Phaser, must_blur: bool) -> SearchResult:
        """Finish the best object: settle its area on the finer copies, its blur and its values."""
        best, values = standing.best, self._values
        if not self._is_fixed:
            finer_phasers = self._phasers[self._phasers.index(phaser) + 1 :]
            for finer in finer_phasers or [phaser]:
                best = (
                    best if finer is phaser else on_finer_grid(best, phaser.pattern, finer.pattern)
                )
                phaser, best = finer, with_fitting_area(finer, best, values)
                self._errors.append(best.error)
        if not must_blur:
            best = without_needless_blur(phaser, best, values, is_fixed=self._is_fixed)
        best, values = simplest_values(phaser, best, values)
        field = best.field(phaser.shape)
        return SearchResult(
            field=field if self._is_fixed else centred(field),
            pattern=phaser.pattern,
            blur=best.blur,
            values=values,
            evidence=self._evidence(standing),
            errors=[*self._errors, best.error],
            transforms=math.ceil(self._effort() / math.prod(self._pattern.full_shape)),
        )
