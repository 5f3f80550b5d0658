"""Candidates for the object's width, which sets how far the copies of the pattern are binned."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distpr.diffraction.search.reduction import SmallPattern, reduced
from distpr.diffraction.search.resampling import centred, interpolated, interpolators
from distpr.diffraction.search.starts import Candidate

FIRST_PIXELS = {2: 64**2, 3: 32**3}
"""The pixels in the first copy, by the number of axes. Its object is ten to twenty pixels across,
enough to tell right from wrong."""
MOST_PIXELS = 1 << 18
"""The most pixels in the finest copy. Beyond that, splitting the grid over the ranks is quicker."""
MARGIN = 1.25
"""Less binning by this factor leaves room for faint parts that have not shown yet."""


@dataclass(frozen=True)
class Width:
    """A guess at the object's width, and the copies of `pattern` that suit it.

    Attributes:
        shares: of the full grid that the object spans, along each axis.
        may_bin: False if a support is given, which binning would fold onto itself.
    """

    pattern: SmallPattern
    shares: np.ndarray
    may_bin: bool = True

    @property
    def name(self) -> str:
        pixels = np.rint(self.shares * self.pattern.full_shape).astype(int)
        return f"an object of {' x '.join(map(str, pixels))} pixels"

    def copy(self, pixels: int, margin: float = 1.0) -> SmallPattern:
        """Return a copy of at most so many pixels."""
        shares = margin * self.shares if self.may_bin else np.ones_like(self.shares)
        return reduced(self.pattern, shares, pixels)

    @cached_property
    def first(self) -> SmallPattern:
        return self.copy(FIRST_PIXELS[len(self.shares)])

    @cached_property
    def finer(self) -> list[SmallPattern]:
        """The copies after the first, from coarse to fine."""
        copies, pixels, margin = [self.first], FIRST_PIXELS[len(self.shares)], 1.0
        while (pixels := pixels * 2 ** len(self.shares)) <= MOST_PIXELS:
            finer = self.copy(pixels, margin := margin * MARGIN)
            if finer.intensity.size > copies[-1].intensity.size:
                copies.append(finer)
        return copies[1:]

    def spanned_by(self, best: Candidate) -> np.ndarray:
        """Return the shares that an object on the first copy spans, with a margin.

        Noise that is not white spoils the autocorrelation, but even a blob shows how small the
        object is.
        """
        first = self.first
        if not best.values.any():
            return self.shares
        spans = np.ptp(np.nonzero(centred(best.field(first.shape))), axis=1) + 1
        return MARGIN * spans * first.pixel / first.full_shape

    def narrowed(self, shares: np.ndarray) -> "Width | None":
        """Return a narrower width, if it is a new candidate: one that is binned twice as far."""
        shares = np.minimum(shares, self.shares)
        if not self.may_bin or self.first is self.pattern or not (2 * shares <= self.shares).any():
            return None
        other = Width(self.pattern, shares)
        return other if (np.divide(other.first.bins, self.first.bins) >= 2).any() else None

    def score(self, best: Candidate) -> float:
        """Return the amplitude error of an object from the first copy, against all of `pattern`.

        So every width is scored on the same pixels, those that its copy left out included.
        """
        from scipy import fft

        whole, matrices = (
            self.pattern,
            interpolators(self.first, self.pattern.shape, self.pattern.pixel),
        )
        field = interpolated(centred(best.field(self.first.shape)), matrices)
        misses = whole.measured * (abs(fft.fftn(field, norm="ortho")) - whole.amplitudes)
        return float(np.sqrt(np.sum(misses**2) / np.square(whole.amplitudes, dtype=float).sum()))
