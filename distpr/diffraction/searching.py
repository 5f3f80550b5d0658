"""Between the distributed model and the search, which works on copies that every rank holds."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from distpr.diffraction.centring import REACH, WINDOW, most_symmetric
from distpr.diffraction.keys import DiffractionKeys
from distpr.diffraction.search.phaser import VALUES, load_kernels
from distpr.diffraction.search.reduction import SmallPattern, central_copy, frequencies
from distpr.diffraction.search.resampling import coarser_index, interpolated_slice, interpolators
from distpr.diffraction.search.strategy import Found, Search
from distpr.misfits.measured import Measured
from distpr.parallel.slabs import as_slice, overlap
from distpr.transform.grid import GridTransform
from distpr.transform.planner import Planner

NEARLY_SYMMETRIC = 0.15
"""An asymmetry under which a pattern has a centre of symmetry, and not just a least bad one."""


class Searcher:
    """Every method is collective. `first_support` holds this rank's rows as packed bits."""

    def __init__(
        self,
        keys: DiffractionKeys,
        data: Measured,
        transform: GridTransform,
        planner: Planner,
        first_support: np.ndarray,
    ) -> None:
        self._keys, self._data, self._transform = keys, data, transform
        self._planner, self._first_support = planner, first_support
        self.between_starts: Callable[[], object] = lambda: None

    def compile(self) -> None:
        load_kernels(self._transform.comm)

    @cached_property
    def pattern(self) -> SmallPattern:
        return central_copy(self._data, self._transform)

    @cached_property
    def _offset(self) -> np.ndarray:
        """Of the pattern's centre of symmetry, if it has one. About that, an object can be real."""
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
        axes = tuple(range(len(offset)))
        return replace(self.pattern, intensity=np.roll(self.pattern.intensity, -offset, axes))

    @cached_property
    def search(self) -> Search:
        keys, is_fixed = self._keys, self._keys.shrinkwrap_rule is None
        support = self._small_support() if is_fixed or keys.support is not None else None
        pattern, values = self._rolled(self._offset), VALUES[keys.constraint]
        return Search(pattern, values, support, self._planner, is_fixed=is_fixed)

    def find(self, seed: int, *, may_blur: bool) -> Found:
        self.search.between_starts = self.between_starts
        must_blur = self._keys.coherence == "partial"
        return self.search.run(seed, may_blur=may_blur, must_blur=must_blur)

    def _small_support(self) -> np.ndarray:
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

    def spread(self, found: Found, x: np.ndarray) -> int:
        """Put an object on the full grid. Returns the area that its support has there."""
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
