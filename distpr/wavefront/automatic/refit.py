"""A whole fit near the answer, of other data or with other freedom, by one rank alone."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distpr.detector.stamps import Stamp
from distpr.wavefront.automatic.remainder import PixelDescent
from distpr.wavefront.chain.chain import Estimate, Prediction
from distpr.wavefront.chain.comparison import Comparison
from distpr.wavefront.chain.fitter import Fitter

ITERATIONS = 10
"""The most Gauss-Newton steps. A refit begins near its end, and seldom needs half of them."""
PIXEL_ITERATIONS = 30
"""The steps of L-BFGS, where the answer has a remainder."""
LEAST_GAIN = 5e-4
"""The share of the misfit beyond the noise that a step must gain, besides one of chi-square."""


class Refit(NamedTuple):
    """Where a refit ended, how well that fits all the data, and what it cost.

    Attributes:
        chi_square: the reduced one of all pixels.
        excess: the lit pixels' chi-square beyond the noise.
    """

    values: np.ndarray
    remainder: np.ndarray | None
    chi_square: float
    excess: float
    transforms: int

    @property
    def estimate(self) -> Estimate:
        return Estimate(self.values, self.remainder)


@dataclass(frozen=True)
class Refitter:
    """Makes refits of an `answer`, whose exact model of each stamp is `predicted`."""

    fitter: Fitter
    answer: Estimate
    predicted: dict[int, Prediction]

    def __call__(
        self,
        start: Estimate,
        free: np.ndarray,
        *,
        stamps: list[Stamp] | None = None,
        matrix: np.ndarray | None = None,
        is_near: bool = True,
    ) -> Refit:
        """Fit the `free` unknowns, and any remainder, from a start.

        Args:
            stamps: the data, if it is not all.
            matrix: about the normal matrix of the free unknowns, if that is at hand.
            is_near: whether the images stay near the answer's, whose model then corrects the draft.
        """
        fitter, seen = self.fitter.alone(stamps), Comparison.of(self.fitter.stamps, self.predicted)
        if start.remainder is not None:
            chain = fitter.exact
            matrix = fitter.draft.linearise(start, free).matrix() if matrix is None else matrix
            found = PixelDescent(fitter, chain, start, free, matrix).advance(PIXEL_ITERATIONS)
        else:
            chain, anchor = fitter.draft, self.answer if is_near else start
            chain.correct(anchor, self.predicted if is_near else fitter.exact.predict(start))
            least = (1 + LEAST_GAIN * seen.excess) / max(seen.chi_squares.sum(), 1)
            found = fitter.fit(
                chain, start, free, least_share=least, iterations=ITERATIONS, matrix=matrix
            ).estimate
        predicted = (chain if is_near else fitter.exact).predict(found)
        seen = Comparison.of(self.fitter.stamps, predicted)
        return Refit(*found, seen.reduced, seen.excess, fitter.transforms)
