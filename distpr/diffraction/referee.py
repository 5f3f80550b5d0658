"""How a study ranks and compares the objects of its trials."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from distpr.diffraction.refinement import RunState, as_learned, evidence_in
from distpr.diffraction.search.likeness import detail_likeness
from distpr.diffraction.search.ranking import cost
from distpr.diffraction.search.reduction import SmallPattern, gather_frequencies
from distpr.diffraction.searching import Searcher
from distpr.diffraction.verdict import LEAST_OVERSAMPLING, SIMILAR, Evidence
from distpr.transform.grid import GridTransform

MOST_PIXELS = 256
"""The most pixels across a picture of a trial's object."""


@dataclass(frozen=True)
class PatternReferee:
    """Ranks and compares a study's objects. It implements `studies.grouping.Referee`.

    `measured` is the number of measured pixels, and `alike` the likeness from which two objects
    count as one.
    """

    transform: GridTransform
    searcher: Searcher
    state: RunState
    measured: int
    alike: float = SIMILAR

    def cost(self, x: np.ndarray, error: float) -> float:
        """Return a trial's cost, which grows with its error and with the area of its support.

        With a support that stays as it is, it rises with the error alone.
        """
        area = float(self.transform.rows.total(self.state.support.sum(axis=1)))
        unknowns = area * (1 if self.transform.real else 2)
        own = cost(error, area, unknowns, measured=self.measured, axes=len(self.transform.shape))
        is_loose = area * LEAST_OVERSAMPLING > self.measured
        return own * (self.measured if is_loose else 1)

    @property
    def _pattern(self) -> SmallPattern:
        return self.searcher.search.coarsest

    def sketch(self, x: np.ndarray) -> np.ndarray:
        """Return the object on the search's coarsest grid, whole on every rank."""
        spectrum, small = self.transform.transformed(x, None), self._pattern
        return np.fft.ifftn(
            gather_frequencies(self.transform, small.shape, small.bins, spectrum.__getitem__)
        )

    def likeness(self, first: np.ndarray, second: np.ndarray) -> float:
        return detail_likeness(first, second, self._pattern)

    def picture(self, x: np.ndarray) -> np.ndarray:
        """Return the modulus, summed along z in a volume, and over squares of a large grid."""
        transform = self.transform
        step = -(-max(transform.shape[-2:]) // MOST_PIXELS)
        picture = np.zeros([-(-n // step) for n in transform.shape[-2:]])
        for rows, place in transform.rows.pieces(transform.shape[-1]):
            *_, y, x_index = transform.places(rows)
            np.add.at(picture, (y // step, x_index // step), abs(transform.values(x)[place]))
        picture = transform.comm.sum(picture)
        return (picture / (picture.max() or 1)).astype(np.float32)

    def call_while_searching(self, chore: Callable[[], object]) -> None:
        self.searcher.between_starts = chore

    def note_agreement(self, starts: int, likenesses: list[float]) -> None:
        """Add what other trials found to the evidence of the run that was last begun."""
        own = evidence_in(self.state.learned) or Evidence(1, [])
        together = sorted([*own.likenesses, *likenesses], reverse=True)
        if together:
            both = replace(own, starts=own.starts * starts, likenesses=together)
            self.state.learned |= as_learned(both)
