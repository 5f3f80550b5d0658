"""The link between the distributed model and the search, whose copies every rank holds."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from distpr.diffraction.centring import REACH, WINDOW, most_symmetric
from distpr.diffraction.keys import DiffractionKeys
from distpr.diffraction.search.phaser import VALUES, load_kernels
from distpr.diffraction.search.reduction import SmallPattern, frequencies
from distpr.diffraction.search.resampling import coarser_index, interpolated_slice, interpolators
from distpr.diffraction.search.strategy import Search, SearchResult
from distpr.parallel.slabs import as_slice, overlap
from distpr.transform.grid import GridTransform
from distpr.transform.planner import Planner

NEARLY_SYMMETRIC = 0.15
"""An asymmetry under which a pattern has a centre of symmetry, and not just a least bad one."""


class Searcher:
    """Runs the search on the middle of a distributed pattern, and brings its object back.

    Every method is collective. `middle` returns the pattern's central copy, and `first_support`
    holds this rank's rows as packed bits.
    """

    def __init__(
        self,
        keys: DiffractionKeys,
        middle: Callable[[], SmallPattern],
        transform: GridTransform,
        planner: Planner,
        first_support: np.ndarray,
    ) -> None:
        self._keys, self._middle, self._transform = keys, middle, transform
        self._planner, self._first_support = planner, first_support
        self.between_starts: Callable[[], object] = lambda: None

    def compile(self) -> None:
        """Compile the search's kernels, or load them from the cache."""
        load_kernels(self._transform.comm)

    @property
    def pattern(self) -> SmallPattern:
        """The middle of the pattern, whole on every rank."""
        return self._middle()

    @cached_property
    def _offset(self) -> np.ndarray:
        """The offset in pixels of the pattern's centre of symmetry, or zeros if it has none.

        Only about that centre can the object be real.
        """
        pattern, none = self.pattern, np.zeros(len(self.pattern.shape), int)
        if self._keys.is_real or not pattern.amplitudes.any():
            return none
        light = pattern.amplitudes.astype(float) ** 2
        near = [round((light * k).sum() / light.sum()) for k in frequencies(pattern.shape)]
        spans = [
            np.arange(c - REACH - WINDOW, c + REACH + WINDOW + 1) % n
            for c, n in zip(near, pattern.shape, strict=True)
        ]
        offset = near + most_symmetric(pattern.intensity[np.ix_(*spans)])
        asymmetry = self._rolled(offset).asymmetry
        return offset if asymmetry < min(NEARLY_SYMMETRIC, pattern.asymmetry) else none

    def _rolled(self, offset: np.ndarray) -> SmallPattern:
        """Return the copy of the pattern with its zero frequency moved to `offset`."""
        axes = tuple(range(len(offset)))
        return replace(self.pattern, intensity=np.roll(self.pattern.intensity, -offset, axes))

    @cached_property
    def search(self) -> Search:
        """The search, on the pattern about its centre of symmetry."""
        keys, is_fixed = self._keys, self._keys.shrinkwrap_rule is None
        support = self._small_support() if is_fixed or keys.support is not None else None
        pattern, values = self._rolled(self._offset), VALUES[keys.constraint]
        return Search(pattern, values, support, self._planner, is_fixed=is_fixed)

    def find(self, seed: int, *, may_blur: bool) -> SearchResult:
        """Run the search. With `may_blur` it allows for partial coherence."""
        must_blur = self._keys.coherence == "partial"
        return self.search.run(seed, self.between_starts, may_blur=may_blur, must_blur=must_blur)

    def _small_support(self) -> np.ndarray:
        """Return the first support on the grid of the small pattern's object."""
        transform, shape = self._transform, self.pattern.shape
        small = np.zeros(shape, np.int32)
        for rows, place in transform.rows.pieces(transform.shape[-1]):
            inside = np.unpackbits(self._first_support[place], 1, transform.shape[-1]) > 0
            places = (
                np.broadcast_to(each, inside.shape)[inside] for each in transform.places(rows)
            )
            triples = zip(places, transform.shape, shape, strict=True)
            small[tuple(coarser_index(*each) for each in triples)] = 1
        return transform.comm.sum(small) > 0

    def put_on_full_grid(self, found: SearchResult, x: np.ndarray) -> int:
        """Interpolate the object into `x`, and return its support's area in pixels of that grid."""
        transform, shape = self._transform, self._transform.shape
        matrices = interpolators(found.pattern, shape, np.ones(len(shape)))
        for matrix, offset, n in zip(matrices, self._offset, shape, strict=True):
            matrix *= np.exp(2j * np.pi * offset * np.arange(n) / n)[:, None]
        values, mine = transform.values(x), transform.rows.mine
        height = math.prod(shape[1:-1])
        for index in range(mine.start // height, -(-mine.stop // height)):
            part = interpolated_slice(found.field, matrices, index).reshape(height, -1)
            rows = overlap(range(index * height, (index + 1) * height), mine)
            part = part[as_slice(rows, index * height)]
            values[as_slice(rows, mine.start)] = part.real if transform.real else part
        return round(np.count_nonzero(found.field) * np.prod(found.pattern.pixel))
