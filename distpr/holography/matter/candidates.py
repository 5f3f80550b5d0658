"""What `auto` tries for an object of one material, on a binned overview of the frames.

The questions concern the phase's slow changes, which binning keeps. Each is put in turn, as a
contest between the reading so far and others. A reading that assumes more wins unless it fits
worse than chance allows.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from distpr.contest.record import Tried
from distpr.contest.rounds import Entry, contest
from distpr.holography.matter.clear_beam import clear_sides, find_clear_beam
from distpr.holography.matter.flats import TERMS, find_drift
from distpr.holography.matter.powers import Powers
from distpr.holography.matter.reading import ROUND, Descent, Reading
from distpr.holography.window import Window
from distpr.parallel.communicator import Communicator
from distpr.schema.stacks import centred
from distpr.solvers.descent import formed

LEARNING_ROUNDS = 4
"""The most rounds in which a candidate learns its powers."""
SURPRISE = 4.0
"""The chi-square that one more unknown must gain: two standard deviations."""
MOST_MISSED = 0.3
"""A material that misses more of the fringes, beyond the noise, does not explain them."""
AS_IT_STANDS = "as it stands"


class Fitted(NamedTuple):
    """A reading, and where its fit has ended.

    Attributes:
        phase: a map of the overview's grid; empty before the first fit.
        handicap: what is added to its score. That of a reading which assumes more is negative.
    """

    reading: Reading
    powers: Powers | None = None
    phase: np.ndarray = np.zeros((0, 0))
    handicap: float = 0.0

    @classmethod
    def of(cls, plain: list[Any]) -> "Fitted":
        """Rebuild it from what a checkpoint keeps."""
        reading, powers, phase, handicap = plain
        return cls(Reading(*reading), Powers(*powers), phase, handicap)

    def but(self, handicap: float = 0.0, **changes: Any) -> "Fitted":
        """Return it with some of the reading changed."""
        return self._replace(reading=self.reading._replace(**changes), handicap=handicap)


@dataclass
class Search:
    """Holds the contests on an overview, and notes what was `tried`. Its methods are collective."""

    overview: Window
    strength: float
    tried: list[Tried] = field(default_factory=list)

    def descent(self, reading: Reading) -> Descent:
        """Return a descent on the overview, for this rank alone."""
        alone = replace(self.overview.planner, comm=Communicator(), threads=1)
        planes = replace(self.overview, planner=alone).load(reading.padding)
        return Descent(reading.thin_object(planes), reading, self.strength)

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
        return surprise + start.handicap, Fitted(start.reading, powers, descent.thin.phase(x))

    def carried_on(self, start: Fitted) -> tuple[float, Fitted]:
        """Fit a reading under the start's powers. The score is chi-square, plus the ridge's."""
        descent, powers = self.descent(start.reading), start.powers
        thin = descent.thin
        assert powers is not None
        descent.weigh(descent.ridge(powers))
        grid = thin.grid.columns.length, thin.grid.pipeline.depth
        phase = start.phase[np.ix_(*map(centred, grid, start.phase.shape))]  # With less padding.
        x = descent.advance(thin.vector(phase), 2 * ROUND)
        with formed(thin.space) as scratch:
            misfit = thin.evaluate(descent.task.misfit, x, scratch, priors=False).value
        cost = 2 * misfit + thin.space.inner((x, x * thin.shrinking))[0]
        score = len(thin.planes.images) * cost / powers.noise + start.handicap
        return float(score), Fitted(start.reading, powers, thin.phase(x))

    @property
    def chance(self) -> float:
        """A standard deviation of the overview's chi-square."""
        return float(np.sqrt(2 * self.overview.images.size))

    def explains_the_images(self, best: Fitted) -> bool:
        """Return whether a fit leaves little but white noise, or else little of the fringes."""
        descent, powers = self.descent(best.reading), best.powers
        thin, planes = descent.thin, descent.thin.planes
        assert powers is not None
        descent.weigh(descent.ridge(powers))
        with thin.wave(thin.vector(best.phase)) as spectrum:
            error, grain = planes.error(spectrum), planes.grain(spectrum)
        return error**2 - grain**2 < MOST_MISSED**2 * (planes.contrast**2 - grain**2)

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
        rows, columns = self.descent(best.reading).thin.grid.frame
        is_clear = clear_sides(best.phase[np.ix_(columns, rows)])
        if not is_clear.any():
            return best
        stricter = best.but(-self.chance, is_clear=is_clear)
        entries = {"matter beyond the frame": best, "a clear beam at the edges": stricter}
        if may_wrap and is_clear[[0, -1]].all() and is_clear[:, [0, -1]].all():
            entries["no padding"] = stricter.but(-self.chance, padding=1.0)
        return self.hold("edges", entries, self.carried_on)[0].state

    def with_even_beam(self, best: Fitted, levels: np.ndarray | None) -> Fitted:
        """Try a clear beam within the frame, and other flat fields.

        Each plane was divided by its own mean light, the `levels`; or they are None, if the
        brightness is stated. With one brightness for all, the means tell of the phase's curvature.
        """
        descent, reading, (planes, _) = (
            self.descent(best.reading),
            best.reading,
            best.reading.drift.shape,
        )
        assert best.powers is not None
        descent.weigh(descent.ridge(best.powers))
        if reading.is_clear.any() and self.overview.support is None:
            is_clear = find_clear_beam(descent.thin, best.phase, best.powers) | reading.is_clear
            entries = {
                AS_IT_STANDS: best,
                "a clear beam around": best.but(-self.chance, is_clear=is_clear),
            }
            best = self.hold("the clear beam", entries, self.carried_on)[0].state
        entries, phase = {AS_IT_STANDS: best}, best.phase.copy()
        if levels is not None and planes > 1:
            equal = np.outer(-np.log(levels / levels.mean()), np.eye(TERMS)[0])
            entries["one brightness"] = best.but(-SURPRISE * (planes - 1), drift=equal)
        if planes > 1 or best.reading.is_clear.any():
            drift = find_drift(descent.thin, phase, best.reading.is_clear)
            drifted = best._replace(phase=phase).but(self.chance, drift=drift)
            entries["a flat field that drifts"] = drifted
        if len(entries) == 1:
            return best
        return self.hold("flat fields", entries, self.carried_on)[0].state
