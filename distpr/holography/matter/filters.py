"""The direct methods: a filter of the images' spectra gives the phase at once.

Paganin et al., J. Microsc. 206 (2002) 33, holds while `chi` is small, for an object of any
strength. The CTF of Cloetens et al., Appl. Phys. Lett. 75 (1999) 2912, holds at any `chi`, for a
weak object. Both are the least squares answer of their model, for any number of distances.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from distpr.holography.matter import kernels
from distpr.holography.matter.thin_object import TINY, ThinObject
from distpr.holography.matter.transfer import Ridge, lags, responses
from distpr.misfits.measured import Measured
from distpr.parallel.slabs import cut

RIM = 1 / 32
"""The share of the frame's width whose mean light, at the edges, is taken to go on beyond them."""
DARKEST = 1e-3
"""The least transmission of which the logarithm is taken, since noise can make one negative."""

Weights = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""For frequencies y and x, what each plane's contrast is multiplied by: `[plane, y, x]`."""


class Filter:
    """A direct method that has been set up for some planes. Calling it is collective.

    With `takes_logarithm` the filtered contrast counts as a transmission, as in Paganin's method.
    """

    def __init__(self, thin: ThinObject, weights: Weights, *, takes_logarithm: bool) -> None:
        self._thin, self._takes_logarithm = thin, takes_logarithm
        planes, pipeline = thin.planes, thin.planes.pipeline
        # The images are real, so two share a transform: the second is its imaginary part.
        self._pairs = list(cut(range(len(planes.images)), 2))
        self._phasors = [planes.space.new() for _ in self._pairs]
        ramp = pipeline.phasor(lambda rows: np.ones(1))
        for rows, place in pipeline.rows.pieces(pipeline.x.inputs):
            y, x = planes.spectrum.frequencies(rows)
            each = weights(y, x).astype(ramp.dtype)
            for weight, (_, down, across) in zip(each, planes.places, strict=True):
                weight *= np.exp(-2j * np.pi * down * y) * np.exp(-2j * np.pi * across * x)
            for phasor, (first, *second) in zip(self._phasors, self._pairs, strict=True):
                phasor[place] = ramp[place] * (each[first] + 1j * each[second].sum(axis=0))
        self._ramp = [
            each.astype(ramp.dtype)
            for each in (pipeline.x.recentring()[pipeline.columns.mine], pipeline.y.recentring())
        ]
        self._set_parts = kernels.set_parts.load(pipeline.comm, pipeline.precision)

    def __call__(self) -> np.ndarray:
        """Return the phase of the planes' present images, as a map of the object's grid."""
        planes, absorption, levels = self._thin.planes, self._thin.absorption, self._rim_levels()
        total = planes.space.combine(planes.space.new())
        for pair, phasor in zip(self._pairs, self._phasors, strict=True):
            planes.pipeline.return_filled(partial(self._fill, pair, levels))
            planes.pipeline.add_back(total, phasor, 1.0)
        phase = self._thin.grid.real_map(total)
        planes.space.release(total)
        if self._takes_logarithm:
            phase *= 2 * absorption
            np.log1p(np.maximum(phase, DARKEST - 1, out=phase), out=phase)
            phase /= 2 * absorption
        phase += float(np.log(levels.mean()) / (2 * absorption))
        return phase

    def _fill(
        self, pair: range, levels: np.ndarray, block: np.ndarray, start: int, stop: int
    ) -> None:
        """Put some columns of two planes' contrast into a block."""
        images = self._thin.planes.images
        parts = [_contrast(images[each].data, float(levels[each]), start, stop) for each in pair]
        second = parts[1] if len(parts) > 1 else np.zeros_like(parts[0])
        self._set_parts(block, parts[0], second, self._ramp[0][start:stop], self._ramp[1])

    def _rim_levels(self) -> np.ndarray:
        """Return each plane's mean intensity at the frame's edges; 1 if none was measured there."""
        planes = self._thin.planes
        lines, width = planes.pipeline.pixels, int(np.ceil(RIM * min(planes.spectrum.shape)))
        numbers = np.array(lines.mine, int)
        (sides,) = np.nonzero(np.minimum(numbers, lines.length - 1 - numbers) < width)
        sums = np.zeros((2, len(planes.images), len(numbers)))
        for plane, image in enumerate(planes.images):
            data = image.data
            weights = np.broadcast_to(data.weights, data.amplitudes.shape)
            for place in (np.s_[:], np.r_[:width, -width:0]), (sides, np.s_[:]):
                values, is_used = data.amplitudes[place], weights[place] > 0
                sums[:, plane, place[0]] = (values * abs(values) * is_used).sum(1), is_used.sum(1)
        light, pixels = lines.total(sums)
        return np.where(pixels > 0, np.maximum(light / np.maximum(pixels, 1), DARKEST), 1)


def _contrast(data: Measured, level: float, start: int, stop: int) -> np.ndarray:
    """Return some columns of `intensity / level - 1`, with zero where nothing was measured."""
    amplitudes = data.amplitudes[start:stop]
    contrast = abs(amplitudes)
    contrast *= amplitudes
    contrast -= level
    contrast *= 1 / level
    if data.weighted:
        contrast *= data.is_measured(start, stop)
    return contrast


def ctf_filter(thin: ThinObject, ridge: Ridge, *, takes_logarithm: bool = False) -> Filter:
    """Set up the CTF. With the logarithm it also suits objects that absorb strongly."""

    def weights(y: np.ndarray, x: np.ndarray) -> np.ndarray:
        each = responses(thin.planes, thin.absorption, y, x)
        return each / (2 * len(each) * (np.mean(each**2, axis=0) + ridge(y, x) + TINY))

    return Filter(thin, weights, takes_logarithm=takes_logarithm)


def paganin_filter(thin: ThinObject) -> Filter:
    """Set up Paganin's method."""

    def weights(y: np.ndarray, x: np.ndarray) -> np.ndarray:
        each = lags(thin.planes, y, x) + thin.absorption
        return each / (2 * np.sum(each**2, axis=0) + TINY)

    return Filter(thin, weights, takes_logarithm=True)
