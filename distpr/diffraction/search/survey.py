"""Many starts on one small pattern, shared among the ranks and compared at equal area."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from distpr.contest.dealing import dealt
from distpr.diffraction.search.dealer import Dealer, Found
from distpr.diffraction.search.likeness import likeness_by_shell
from distpr.diffraction.search.phaser import COMPLEX, HALF_PLANE, NONNEGATIVE, AllowedValues, Phaser
from distpr.diffraction.search.ranking import predicted_error, tightest_fit
from distpr.diffraction.search.reduction import frequencies
from distpr.diffraction.search.resolution import Agreement, supported_shells
from distpr.diffraction.search.starts import (
    STYLES,
    Candidate,
    Start,
    Style,
    continued,
    largest,
    prolonged,
)

SHRINKING = 0.8
"""Each step's area is this share of the one before."""
LARGEST_SHARE = 0.36
"""No support takes more of the grid, since a pattern must be oversampled well over twice."""
LEAST_AREA = 4
"""The pixels in the smallest support that is tried."""
STEPS_ABOVE = 6
"""Once the object's area is roughly known, later starts begin this many steps looser."""
STEPS_BELOW = 2
"""They go on to at least this many steps tighter, to show how sharply the error rises."""
ROUNDS_IN_A_GIVEN_SUPPORT = 6
"""The rounds of one start, which keeps the best. More would cost time that other starts could
use."""
PROLONGED_ROUNDS = 30
"""The further rounds of each leader, if those starts disagree: some 3000 iterations. For all the
leaders, that costs half as much again as the starts did."""
SYMMETRIC = 0.1
"""Amplitudes that differ from their mirror image by less may be those of a real object."""
LEADERS = 4
"""How many of the best starts are refined once more, or carried to a finer copy."""
RIVALS = 8
"""How many of the next best starts are compared with the best."""


@dataclass(frozen=True)
class KnownObject:
    """What is known of the object before the search.

    Attributes:
        values: what it may hold.
        widths: the share of the full grid that it spans along each axis.
        support: on the small grid, if one was given.
        is_fixed: whether that support is to stay as it is.
        may_blur: whether the light may be partially coherent.
    """

    values: AllowedValues
    widths: np.ndarray
    support: np.ndarray | None
    is_fixed: bool
    may_blur: bool


@dataclass(frozen=True)
class Standing:
    """The best start so far.

    Attributes:
        agreement: of the next best starts with it.
        ranked: the name and the error of it, and of each of those starts.
        sharpness: the factor by which the error rises if the support is a fifth narrower.
    """

    best: Candidate
    agreement: Agreement
    ranked: list[tuple[str, float]]
    sharpness: float


class Plan(NamedTuple):
    """All that a start depends on, beside the seed. `step` is the tightest fit so far, if any."""

    number: int
    style: Style
    step: int | None


class Survey:
    """The starts on one copy of the pattern, and their ranking.

    A step is an index into `areas`, the falling sizes of the support in pixels. Start `n` depends
    on the seed, on `n` and on earlier batches, but not on the ranks.
    """

    def __init__(self, phaser: Phaser, known: KnownObject, seed: list[int], dealer: Dealer) -> None:
        self.phaser, self._known, self._seed, self._dealer = phaser, known, seed, dealer
        first = LARGEST_SHARE * phaser.size if known.support is None else int(known.support.sum())
        self.areas = [round(first)]
        while not known.is_fixed and (area := first * SHRINKING ** len(self.areas)) >= LEAST_AREA:
            self.areas.append(round(area))
        self.starts: list[Found] = []
        """Each start's candidates, by the step of their area."""
        self.step: int | None = None
        """The step at which the support just fits."""
        self._styles: list[Style] = []
        self._refined_at: set[tuple[int, int]] = set()

    def add(self, batches: Sequence[int], wants_more: Callable[[Standing], bool]) -> Standing:
        """Run batches of starts, for as long as more are wanted. Collective.

        Spare ranks run the starts of later batches ahead. Those count only if the batches before
        them leave their plans as they were.
        """
        ends = (len(self.starts) + np.cumsum(batches)).tolist()
        standings: list[Standing] = []

        def is_enough(found: list[Found], plans: list[Plan]) -> bool:
            self.starts.append(found[-1])
            self._styles.append(plans[len(found) - 1].style)
            if len(self.starts) < ends[0]:
                return False
            standings.append(self._review())
            ends[:] = ends[1:] if wants_more(standings[-1]) else []
            return not ends or self._plans(ends[-1]) != plans[len(found) :]

        while ends:
            plans = self._plans(ends[-1])
            tasks = [partial(self._run, each) for each in plans]
            label = "further starts" if self.starts else "first starts"
            self._dealer.starts(label, self.phaser, tasks, partial(is_enough, plans=plans))
        return standings[-1]

    def _plans(self, end: int) -> list[Plan]:
        """Return the plans of the next starts, up to the number `end`, by what is known now."""
        return [Plan(n, self._style(n), self.step) for n in range(len(self.starts), end)]

    def adopt(self, survivors: list[Candidate], styles: list[Style]) -> Standing:
        """Begin with the best objects of a coarser survey, already on this grid. Collective."""
        self.step = int(np.argmin(abs(np.array(self.areas) - len(survivors[0].pixels))))
        self.starts, self._styles = [{self.step: each} for each in survivors], styles
        self._improve("refining the best starts", self._refine_again, range(len(survivors)))
        return self._review()

    def prolong(self) -> Standing:
        """Run the best starts in a fixed support for much longer. Collective."""
        support, values = self._first_support(self.areas[0]), self._known.values

        def run(number: int) -> Found:
            earlier = self.starts[number][0]
            return {0: prolonged(self.phaser, earlier, support, values, PROLONGED_ROUNDS)}

        self._improve("prolonging the best starts", run, self._ranked()[:LEADERS])
        return self._review()

    def leaders(self) -> tuple[list[Candidate], list[Style]]:
        """Return the objects of the best starts, and the style that found each."""
        numbers = self._ranked()[:LEADERS]
        objects = [self._nearest(number, self.step or 0) for number in numbers]
        return objects, [self._styles[number] for number in numbers]

    def _review(self) -> Standing:
        """Choose the step that just fits, refine the leaders there, and return the standing."""
        self.step = step = self._tightest_step()
        if not self._known.is_fixed:
            leaders = [n for n in self._ranked()[:LEADERS] if (n, step) not in self._refined_at]
            self._refined_at |= {(n, step) for n in leaders}
            self._improve("refining the best starts", self._refine_again, leaders)
            self.step = self._tightest_step()
        return self._standing(self.step)

    def _improve(self, label: str, work: Callable[[int], Found], numbers: Sequence[int]) -> None:
        """Replace the candidates of these starts by what `work` makes of each. Collective."""
        found = self._dealer.starts(label, self.phaser, [partial(work, n) for n in numbers])
        for number, each in zip(numbers, found, strict=True):
            self.starts[number] = each

    def _style(self, number: int) -> Style:
        """Return the style of a start.

        Once each has had its turn, every other start takes the style that has done best.
        """
        if number < len(STYLES):
            return STYLES[number]
        return self._styles[self._ranked()[0]] if number % 2 else STYLES[number // 2 % len(STYLES)]

    def _run(self, plan: Plan) -> Found:
        """Run one start from random values, and return its candidates by their step."""
        (number, style, tightest), known, values = plan, self._known, self._known.values
        if style.is_positive and values == COMPLEX:
            # Not always: a complex object with a centre of symmetry has a symmetric pattern too.
            seems_real = self.phaser.pattern.asymmetry < SYMMETRIC and number % 4 == 1
            values = NONNEGATIVE if seems_real else HALF_PLANE
        # A blurred start begins with a coherence length of twice the object's width.
        blur = style.is_blurred * 0.5 / (2 * np.pi * known.widths) if known.may_blur else None
        rng = np.random.default_rng([*self._seed, number])
        start = Start(self.phaser, style, values=values, allowed=known.values, blur=blur, rng=rng)
        steps = self._steps(tightest)
        support = self._first_support(self.areas[steps[0]])
        start.randomise(support)
        if known.is_fixed:
            return {0: start.run_in_support(support, ROUNDS_IN_A_GIVEN_SUPPORT)}
        found: Found = {}
        candidates = start.run_shrinking(support, [self.areas[step] for step in steps])
        for step, candidate in zip(steps, candidates, strict=False):
            is_past = tightest is not None and step >= tightest + STEPS_BELOW
            found[step] = candidate
            # Stop once the error rises faster than the area falls.
            if is_past and candidate.error * SHRINKING > found[step - 1].error:
                break
        return found

    def _refine_again(self, number: int) -> Found:
        """Loosen a good start's support and tighten it again, which frees what was cut off."""
        assert self.step is not None
        earlier, values = self._nearest(number, self.step), self._known.values
        steps = range(len(self.areas))[max(0, self.step - 2) : self.step + STEPS_BELOW + 1]
        again = continued(self.phaser, earlier, values, [self.areas[step] for step in steps])
        found = dict(self.starts[number])
        for step, candidate in zip(steps, again, strict=False):
            found[step] = min(candidate, found.get(step, candidate), key=lambda each: each.error)
        return found

    def _steps(self, tightest: int | None) -> range:
        """Return the steps that a new start goes through.

        Until the object's area is roughly known, that is every other one, from a loose support
        down.
        """
        every = range(len(self.areas))
        if tightest is not None:
            return every[max(0, tightest - STEPS_ABOVE) :]
        # Twice the box that the autocorrelation gives, which can miss an object's faint parts.
        loose = max(2 * np.prod(self._widths()), 0.1 * self.phaser.size)
        return every[max(0, sum(area > loose for area in self.areas) - 1) :: 2]

    def _widths(self) -> np.ndarray:
        """Return the object's width along each axis, in this grid's pixels."""
        return self._known.widths * self.phaser.pattern.bins * self.phaser.shape

    def _first_support(self, area: int) -> np.ndarray:
        """Return the given support, or else an ellipsoid with the autocorrelation's proportions."""
        if self._known.support is not None:
            return self._known.support
        pairs = zip(frequencies(self.phaser.shape), self._widths(), strict=True)
        radii = reduce(np.hypot, (k / width for k, width in pairs))
        return np.fft.fftshift(largest(-radii, area))

    def _least_errors(self) -> np.ndarray:
        """Return the least error of any start at each step, infinite where none has been."""
        least = np.full(len(self.areas), np.inf)
        for candidates in self.starts:
            for step, each in candidates.items():
                least[step] = min(least[step], each.error)
        return least

    def _tightest_step(self) -> int:
        """Return the step at which the support just holds the object."""
        areas, measured = np.array(self.areas), self.phaser.pattern.measured.sum()
        errors = predicted_error(self._least_errors(), 2 * areas, measured)
        return tightest_fit(errors, areas, len(self.phaser.shape))

    def _nearest(self, number: int, step: int) -> Candidate:
        """Return a start's candidate at the nearest step that it has. A tie goes to the tighter."""
        candidates = self.starts[number]
        return candidates[min(candidates, key=lambda other: abs(other - step - 0.1))]

    def _ranked(self) -> list[int]:
        """Return the starts' numbers, best first. Those that reached the present step lead.

        Where errors are nearly equal the more even object wins, since a trapped one is blotchy.
        """
        step = self.step or 0

        def rank(number: int) -> tuple[bool, float]:
            each = self._nearest(number, step)
            return step not in self.starts[number], each.error * each.unevenness

        return sorted(range(len(self.starts)), key=rank)

    def _standing(self, step: int) -> Standing:
        """Return the best start at a step, and how well the others bear it out. Collective."""
        shape, pattern = self.phaser.shape, self.phaser.pattern
        numbers = self._ranked()[: 1 + RIVALS]
        best, *rivals = objects = [self._nearest(number, step) for number in numbers]
        field = best.field(shape)
        tasks = [partial(likeness_by_shell, field, each.field(shape), pattern) for each in rivals]
        agreement = Agreement(
            curves=dealt(self._dealer.comm, tasks),
            supported=supported_shells(field, pattern),
            area=len(best.pixels),
            pattern=pattern,
        )
        ranked = [(f"start {n + 1}", each.error) for n, each in zip(numbers, objects, strict=True)]
        tighter = np.append(self._least_errors(), [1.0] * STEPS_BELOW)[step + STEPS_BELOW]
        sharpness = (min(tighter, 1) / max(best.error, 1e-6)) ** (len(shape) / 2)
        return Standing(best, agreement, ranked, float(sharpness))
