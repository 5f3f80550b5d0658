"""The search as a whole: survey a small pattern, and carry the best objects to finer ones."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from distpr.contest.record import Tried
from distpr.diffraction.search.dealer import Dealer
from distpr.diffraction.search.phaser import AllowedValues, Phaser
from distpr.diffraction.search.reduction import SmallPattern, object_widths
from distpr.diffraction.search.resampling import centred, coarsened_support, on_finer_grid
from distpr.diffraction.search.resolution import supported_shells
from distpr.diffraction.search.settling import (
    simplest_values,
    with_fitting_area,
    without_needless_blur,
)
from distpr.diffraction.search.survey import KnownObject, Standing, Survey
from distpr.diffraction.search.widths import MOST_PIXELS, Width
from distpr.diffraction.verdict import Evidence
from distpr.transform.planner import Planner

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
        tried: the widths, and the best starts.
        errors: the best after each stage of the search.
        transforms: what the search cost, in transforms of the full grid.
    """

    field: np.ndarray
    pattern: SmallPattern
    blur: np.ndarray | None
    values: AllowedValues
    evidence: Evidence
    tried: list[Tried]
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
        whole, self._central = object_widths(pattern)
        self._width = Width(pattern, whole, may_bin=support is None)
        self._phasers: dict[tuple[tuple[int, ...], ...], Phaser] = {}
        self._dealer = Dealer(planner.comm, lambda: None)
        self._errors: list[float] = []
        self._surveys: list[Survey] = []
        self._adopted = 0

    @cached_property
    def coarsest(self) -> SmallPattern:
        """The copy on which a study compares its objects, whether or not a support was given."""
        return replace(self._width, may_bin=True).first

    def run(
        self, seed: int, chore: Callable[[], object], *, may_blur: bool, must_blur: bool
    ) -> SearchResult:
        """Run batches of starts until they agree or the budget is spent, and return the best.

        Each rank does the `chore` after each of its tasks. With `must_blur` the object keeps its
        blur, however little that gains.
        """
        self._dealer = Dealer(self._planner.comm, chore)
        self._errors, self._surveys, self._adopted = [], [], 0
        survey_of = partial(self._survey, seed=seed, may_blur=may_blur)
        if self._is_fixed:
            survey = survey_of(self._width, self._width.copy(MOST_PIXELS))
            standing = survey.add(GIVEN_SUPPORT_BATCHES, self._review)
            if self._wants_more(standing):
                self._review(standing := survey.prolong())
            return self._settled(standing, [survey.phaser.pattern], [], must_blur)
        width, survey, standing, tried = self._best_width(survey_of)
        # The first batch takes long steps, so it must be the more convincing.
        if (evidence := self._evidence(standing)).agreeing < 3 and not evidence.is_blob:
            standing = survey.add(BATCHES[1:], self._review)
        copies = [width.first, *width.finer]
        has_finer_copy = copies[:2][-1].intensity.size >= 2 * width.first.intensity.size
        if has_finer_copy and self._wants_more(standing):
            objects, styles = survey.leaders()
            objects, copies = [on_finer_grid(each, *copies[:2]) for each in objects], copies[1:]
            survey, self._adopted = survey_of(width, copies[0]), len(objects)
            standing = survey.adopt(objects, styles)
        if self._wants_more(standing):
            standing = survey.add(FINER_BATCHES, self._review)
        return self._settled(standing, copies, tried, must_blur)

    def _best_width(
        self, survey_of: Callable[[Width, SmallPattern], Survey]
    ) -> tuple[Width, Survey, Standing, list[Tried]]:
        """Run a first batch for each candidate width, and return the winner with a row for each.

        The autocorrelation gives the first. Each winner's object may propose the next, and if the
        starts find nothing in common, so may the autocorrelation's central part.
        """
        width: Width | None = self._width
        entries: list[tuple[float, Width, Survey, Standing]] = []
        while width is not None:
            survey = survey_of(width, width.first)
            standing = survey.add(BATCHES[:1], self._review)
            is_lost = standing.agreement.confirmed is None
            following = width.narrowed(self._central) if is_lost else None
            following = following or width.narrowed(width.spanned_by(standing.best))
            score = width.score(standing.best) if entries or following else math.nan
            is_beaten = any(not score < each[0] for each in entries)
            entries.append((score, width, survey, standing))
            width = None if is_beaten else following
        rows = [Tried(width.name, score, math.nan, "width") for score, width, *_ in entries]
        return *entries[-1 - is_beaten][1:], rows if len(rows) > 1 else []

    def _phaser(self, copy: SmallPattern) -> Phaser:
        if (key := (copy.shape, copy.bins)) not in self._phasers:
            self._phasers[key] = Phaser(copy, self._planner)
        return self._phasers[key]

    def _survey(self, width: Width, copy: SmallPattern, *, seed: int, may_blur: bool) -> Survey:
        """Return a survey with no starts yet."""
        support = None if self._support is None else coarsened_support(self._support, copy.shape)
        known = KnownObject(
            values=self._values,
            widths=width.shares,
            support=support,
            is_fixed=self._is_fixed,
            may_blur=may_blur,
        )
        seeds = [seed, len(self._surveys)]
        self._surveys.append(Survey(self._phaser(copy), known, seeds, self._dealer))
        return self._surveys[-1]

    def _review(self, standing: Standing) -> bool:
        """Record the best error after a batch, and return whether another is wanted."""
        self._errors.append(standing.best.error)
        return self._wants_more(standing)

    def _wants_more(self, standing: Standing) -> bool:
        """Return whether the best object is unconfirmed, and the budget not yet spent."""
        allowed = max(EFFORT, EFFORT_IN_TRANSFORMS * math.prod(self._pattern.full_shape))
        return self._dealer.effort < allowed and not self._evidence(standing).is_confirmed

    def _evidence(self, standing: Standing, shells: int | None = None) -> Evidence:
        """Return what the other starts say of the best one, within so many shells.

        By default those are the shells that the data supports.
        """
        agreement = standing.agreement
        lost_detail = np.mean(np.log2(agreement.pattern.pixel / self._pattern.pixel))
        return Evidence(
            starts=sum(len(each.starts) for each in self._surveys) - self._adopted,
            likenesses=sorted(agreement.likenesses(shells or agreement.compared), reverse=True),
            is_blob=agreement.fewest is None and bool(lost_detail >= 1) and not self._is_fixed,
            sharpness=math.inf if self._is_fixed else standing.sharpness,
        )

    def _settled(
        self, standing: Standing, copies: list[SmallPattern], tried: list[Tried], must_blur: bool
    ) -> SearchResult:
        """Finish the best object: settle its area on the finer copies, its blur and its values.

        It comes from the first of `copies`.
        """
        best, values, dealer, copy = standing.best, self._values, self._dealer, copies[0]
        for finer in [] if self._is_fixed else copies[1:] or copies:
            best = best if finer is copy else on_finer_grid(best, copy, finer)
            copy, best = finer, with_fitting_area(dealer, self._phaser(finer), best, values)
            self._errors.append(best.error)
        phaser = self._phaser(copy)
        if not must_blur:
            best = without_needless_blur(dealer, phaser, best, values, is_fixed=self._is_fixed)
        best, values = simplest_values(dealer, phaser, best, values)
        field = best.field(copy.shape)
        agreement, resolution = standing.agreement, copy.period(supported_shells(field, copy))
        shells = agreement.confirmed or agreement.compared
        if is_coarse := shells < agreement.compared:
            resolution = max(resolution, agreement.pattern.period(shells))
        evidence = self._evidence(standing, shells)
        distances = [0.0, *(1 - each for each in agreement.likenesses(shells))]
        pairs = zip(standing.ranked, distances, strict=True)
        return SearchResult(
            field=field if self._is_fixed else centred(field),
            pattern=copy,
            blur=best.blur,
            values=values,
            evidence=replace(evidence, resolution=resolution, is_coarse=is_coarse),
            tried=[*tried, *(Tried(*start, distance, "search") for start, distance in pairs)],
            errors=[*self._errors, best.error],
            transforms=math.ceil(dealer.effort / math.prod(self._pattern.full_shape)),
        )
