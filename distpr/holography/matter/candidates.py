"""What `auto` tries for an object of one material, on a binned overview of the frames.

The questions concern the phase's slow changes, which binning keeps. Each is put in turn, as a
contest between the reading so far and others. A reading that assumes more wins unless it fits
worse than chance allows.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from distpr.contest.record import Tried
from distpr.contest.rounds import Entry, contest
from distpr.holography.matter.clear_beam import clear_sides, find_clear_beam
from distpr.holography.matter.flats import TERMS, VARIANCES, DriftingTask, evens_out
from distpr.holography.matter.powers import Powers
from distpr.holography.matter.reading import ROUND, Descent, Reading
from distpr.holography.verdict import AT_THE_NOISE
from distpr.holography.window import Window
from distpr.schema.stacks import centred
from distpr.solvers.descent import formed

LEARNING_ROUNDS = 4
"""The most rounds in which a candidate learns its powers."""
SURPRISE = 4.0
"""The chi-square that one more unknown must gain: two standard deviations."""
MOST_MISSED = 0.3
"""A material that misses more of the fringes, beyond the noise, does not explain them."""
AS_IT_STANDS, OVERFILLING = "as it stands", "matter beyond the frame"
DRIFTING = "a flat field that drifts"


class Fitted(NamedTuple):
    """A reading, and where its fit has ended.

    Attributes:
        phase: a map of the overview's grid; empty before the first fit.
        handicap: what is added to its score. That of a reading which assumes more is negative.
        is_drifting: whether the flat field's drift is fitted too.
    """

    reading: Reading
    powers: Powers | None = None
    phase: np.ndarray = np.zeros((0, 0))
    handicap: float = 0.0
    is_drifting: bool = False

    @classmethod
    def of(cls, plain: list[Any]) -> "Fitted":
        """Rebuild it from what a checkpoint keeps."""
        reading, powers, *rest = plain
        return cls(Reading(*reading), Powers(*powers), *rest)

    def but(self, handicap: float = 0.0, **changes: Any) -> "Fitted":
        """Return it with some of the reading changed."""
        return self._replace(reading=self.reading._replace(**changes), handicap=handicap)


@dataclass
class Search:
    """Holds the contests on an overview, and notes what was `tried`. Its methods are collective.

    `doubt` is the RMS error in radians that a drift may have left in the phase, unseen.
    """

    overview: Window
    strength: float
    tried: list[Tried] = field(default_factory=list)
    doubt: float = 0.0

    def descent(self, reading: Reading) -> Descent:
        """Return a descent on the overview, for this rank alone."""
        planes = self.overview.load_alone(reading.padding)
        return Descent(reading.thin_object(planes), reading, self.strength)

    def weighed(self, fitted: Fitted) -> Descent:
        """Return the descent of a reading that has been fitted, under its powers."""
        assert fitted.powers is not None
        descent = self.descent(fitted.reading)
        descent.weigh(descent.ridge(fitted.powers))
        return descent

    def framed(self, fitted: Fitted) -> np.ndarray:
        """Return the part `[x, y]` of a fit's phase that the camera sees."""
        frame = self.overview.images.shape[:0:-1]
        return fitted.phase[np.ix_(*map(centred, frame, fitted.phase.shape))]

    def hold(
        self, stage: str, entries: dict[str, Fitted], fit: Callable[[Fitted], tuple[float, Fitted]]
    ) -> list[Entry[Fitted]]:
        """Return the candidates of one question after their fits, the best first."""
        comm, given = self.overview.planner.comm, [Entry(*each) for each in entries.items()]
        ranked = contest(comm, f"trying {stage}", given, [fit], Fitted.of)
        best = ranked[0]
        for each in ranked:
            is_alike = each.state.phase.shape == best.state.phase.shape
            gap = float(np.std(each.state.phase - best.state.phase)) if is_alike else np.nan
            self.tried.append(Tried(each.name, each.score, gap, stage))
        return ranked

    def learnt(self, start: Fitted) -> tuple[float, Fitted]:
        """Fit a reading afresh. The score is twice the negative log likelihood of the images."""
        descent = self.descent(start.reading)
        powers = descent.first_powers()
        x, powers, surprise = descent.learn(descent.start(powers), powers, LEARNING_ROUNDS)
        found = start._replace(powers=powers, phase=descent.thin.phase(x), handicap=0.0)
        return surprise + start.handicap, found

    def carried_on(self, start: Fitted) -> tuple[float, Fitted]:
        """Fit a reading under the start's powers. The score is chi-square, plus the ridge's."""
        descent, powers = self.weighed(start), start.powers
        thin = descent.thin
        assert powers is not None
        grid = thin.grid.columns.length, thin.grid.pipeline.depth
        phase = start.phase[np.ix_(*map(centred, grid, start.phase.shape))]  # With less padding.
        reading, x = start.reading, thin.vector(phase)
        if start.is_drifting:
            reading = reading._replace(drift=reading.drift.copy())
            descent.task = DriftingTask(thin, descent.task.misfit, drift=reading.drift)
        if start.is_drifting and not reading.has_drifted:
            # The start has mimicked the drift. Rather, all that is smooth is first taken for one.
            descent.task.evaluate(thin.space.combine(x), thin.space.new())
            x = descent.advance(descent.start(powers), 2 * ROUND)
        x = descent.advance(x, 2 * ROUND)
        with formed(thin.space) as scratch:
            misfit = thin.evaluate(descent.task.misfit, x, scratch, priors=False).value
        cost = 2 * misfit + thin.space.inner((x, x * thin.shrinking))[0]
        score = len(thin.planes.images) * cost / (powers.noise * thin.planes.mean_noise_gain)
        is_testable = start.is_drifting and reading.is_clear.any()
        if is_testable and not evens_out(self.overview.images, reading.drift, reading.is_clear):
            score = np.inf
        found = start._replace(reading=reading, phase=thin.phase(x), handicap=0.0)
        return float(score + start.handicap), found

    @property
    def chance(self) -> float:
        """A standard deviation of the overview's chi-square."""
        return float(np.sqrt(2 * self.overview.images.size))

    def leaves_only_noise(self, fitted: Fitted) -> bool:
        """Return whether what a fit misses is white noise."""
        error, grain, _ = self._errors(fitted)
        return error < AT_THE_NOISE * grain

    def explains_the_images(self, fitted: Fitted) -> bool:
        """Return whether a fit leaves only noise, or else little of the fringes."""
        error, grain, contrast = self._errors(fitted)
        is_near = error**2 - grain**2 < MOST_MISSED**2 * (contrast**2 - grain**2)
        return is_near or error < AT_THE_NOISE * grain

    def _errors(self, fitted: Fitted) -> tuple[float, float, float]:
        """Return a fit's error, the part of that which is white, and the error of a clear beam."""
        thin = self.weighed(fitted).thin
        with thin.wave(thin.vector(fitted.phase)) as spectrum:
            return thin.planes.error(spectrum), thin.planes.grain(spectrum), thin.planes.contrast

    def afresh(self, name: str, fitted: Fitted) -> Fitted:
        """Return a reading that has changed much, with its powers learnt anew."""
        return self.hold("a new start", {name: fitted}, self.learnt)[0].state

    def first_fit(self, reading: Reading, shifts: np.ndarray | None) -> Fitted:
        """Choose the start, and whether the planes lie as stated or at these `shifts`."""
        entries = {"from the CTF": Fitted(reading)}
        if self.overview.places[:, 0].min() >= 0:
            entries["from Paganin's filter"] = Fitted(reading).but(
                self.chance / 10, start="paganin"
            )
        if shifts is not None:
            stated = entries.copy().items()
            moved = (each.but(each.handicap + self.chance, shifts=shifts) for _, each in stated)
            entries |= zip((f"registered, {name}" for name, _ in stated), moved, strict=True)
        return self.hold("starts", entries, self.learnt)[0].state

    def with_clear_sides(self, best: Fitted, *, may_wrap: bool) -> Fitted:
        """Try whether the beam is clear at and beyond those sides of the frame that look empty.

        If all are, and the padding is open, the grid `may_wrap` without any.
        """
        seen = self.framed(best)
        if not (is_clear := clear_sides(seen)).any():
            return best
        stricter = best.but(-self.chance, is_clear=is_clear)
        entries = {OVERFILLING: best, "a clear beam at the edges": stricter}
        if may_wrap and is_clear[[0, -1]].all() and is_clear[:, [0, -1]].all():
            entries["no padding"] = stricter.but(-self.chance, padding=1.0)
        winner = self.hold("edges", entries, self.carried_on)[0]
        if winner.name != OVERFILLING:
            return winner.state
        # The edges look empty, and yet are not level. A flat field that has drifted does that.
        drifted = stricter._replace(is_drifting=True)
        entries = {OVERFILLING: winner.state, f"a clear beam, and {DRIFTING}": drifted}
        winner = self.hold("edges", entries, self.carried_on)[0]
        if winner.name != OVERFILLING:
            return self.afresh("without the drift", winner.state)
        self.doubt = float(seen[is_clear].std())
        return winner.state

    def with_clear_beam(self, best: Fitted) -> Fitted:
        """Try whether the beam that is clear at the edges is so further in."""
        if not best.reading.is_clear.any():
            return best
        assert best.powers is not None
        is_clear = find_clear_beam(self.weighed(best).thin, best.phase, best.powers, best.reading)
        stricter = best.but(-self.chance, is_clear=is_clear)
        entries = {AS_IT_STANDS: best, "a clear beam about the object": stricter}
        return self.hold("the clear beam", entries, self.carried_on)[0].state

    def with_best_flat(self, best: Fitted, levels: np.ndarray | None) -> Fitted:
        """Try other flat fields.

        Each plane was divided by its own mean light, the `levels`; or they are None, if the
        brightness is stated. With one brightness for all, the means tell of the phase's curvature.
        """
        reading, planes = best.reading, len(best.reading.drift)
        if best.is_drifting or not (planes > 1 or reading.is_clear.any()):
            return best
        entries = {AS_IT_STANDS: best, DRIFTING: best._replace(is_drifting=True).but(self.chance)}
        if levels is not None and planes > 1:
            equal = np.outer(-np.log(levels / levels.mean()), np.eye(TERMS)[0])
            entries["one brightness"] = best.but(-SURPRISE * (planes - 1), drift=equal)
        best = self.hold("flat fields", entries, self.carried_on)[0].state
        if not reading.is_clear.any():  # The planes' drifts may have as much in common, unseen.
            size = np.sqrt(best.reading.drift.var(axis=0, ddof=1) @ VARIANCES)
            self.doubt = float(np.hypot(self.doubt, size / (2 * reading.absorption)))
        return best
