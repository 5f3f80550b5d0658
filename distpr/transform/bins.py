"""Pixels that each sum the intensity of several samples: section 4 of Soulez et al.

A sweep sees one sample for each pixel, the norm of its samples, and they then share the change.
"""

import numpy as np

from distpr.parallel.compiled import kernel
from distpr.transform.stages import Stages, Visitor


@kernel("{complex}[:, ::1], {complex}[:, ::1], int64")
def gather_norms(block: np.ndarray, norms: np.ndarray, size: int) -> None:
    """Set each pixel of `norms` to the norm of its `size x size` samples in the block."""
    for line in range(len(norms)):
        for pixel in range(norms.shape[1]):
            total = 0.0
            for y in range(line * size, (line + 1) * size):
                for x in range(pixel * size, (pixel + 1) * size):
                    total += block[y, x].real ** 2 + block[y, x].imag ** 2
            norms[line, pixel] = np.sqrt(total)


@kernel("{complex}[:, ::1], {complex}[:, ::1], {complex}[:, ::1], int64")
def share_changes(block: np.ndarray, before: np.ndarray, after: np.ndarray, size: int) -> None:
    """Scale each pixel's samples as its norm has changed: equation (29).

    Samples that are all zero get equal shares.
    """
    for line in range(len(before)):
        for pixel in range(before.shape[1]):
            old, new = before[line, pixel].real, after[line, pixel].real
            factor, share = (new / old, 0.0) if old > 0 else (0.0, new / size)
            for y in range(line * size, (line + 1) * size):
                for x in range(pixel * size, (pixel + 1) * size):
                    z = block[y, x]
                    block[y, x] = complex(factor * z.real + share, factor * z.imag)


class Bins:
    """Turns visitors of pixels into visitors of samples."""

    def __init__(self, pipeline: Stages) -> None:
        self.size, self.width = pipeline.binning, pipeline.depth // pipeline.binning
        if self.size > 1:
            self._gather = gather_norms.load(pipeline.comm, pipeline.precision)
            self._share = share_changes.load(pipeline.comm, pipeline.precision)

    def norms(self, block: np.ndarray, lines: int) -> np.ndarray:
        """Return the norms `[line, pixel]` of the pixels in a block's first `lines` of samples."""
        norms = np.empty((lines // self.size, self.width), block.dtype)
        self._gather(block, norms, self.size)
        return norms

    def around(self, visit: Visitor) -> Visitor:
        """Return a visitor of samples that applies `visit` to the pixels' norms."""

        def visit_samples(block: np.ndarray, start: int, stop: int) -> None:
            before = self.norms(block, stop - start)
            after = before.copy()
            visit(after, start // self.size, stop // self.size)
            self._share(block, before, after, self.size)

        return visit if self.size == 1 else visit_samples

    def around_hessian(self, visit: Visitor, points: np.ndarray, norms: np.ndarray) -> Visitor:
        """Return a visitor that multiplies samples by the misfit's Hessian at `points`.

        A pixel's Hessian has one eigenvalue along its samples, and one for all other directions.
        `visit` applies it at the points' `norms`, which are real, so to `1 + i` it gives both.
        """

        def visit_samples(block: np.ndarray, start: int, stop: int) -> None:
            first, last = start // self.size, stop // self.size
            both = np.full((last - first, self.width), 1 + 1j, block.dtype)
            visit(both, first, last)
            shape = len(both), self.size, self.width, self.size
            h, z = block[: stop - start, : points.shape[1]], points[start:stop].reshape(shape)
            along = (z.conj() * h.reshape(shape)).real.sum(axis=(1, 3)) * (both.real - both.imag)
            along /= np.maximum(norms[first:last].real ** 2, 1e-30)
            product = both.imag[:, None, :, None] * h.reshape(shape) + along[:, None, :, None] * z
            h[:] = product.reshape(h.shape)

        return visit_samples
