"""The distributed pattern under partial coherence. `coherence` describes the blur."""

from collections.abc import Callable

import numpy as np

from distpr.diffraction.coherence import damping, damping_rates, refined_blur
from distpr.fitting.terms import ImageTerm
from distpr.misfits.measured import Measured
from distpr.parallel.space import SlabSpace
from distpr.transform.grid import GridTransform
from distpr.transform.stages import Visitor


class BlurredImage(ImageTerm):
    """A pattern whose model is blurred by partial coherence wherever it is looked at.

    `blur` is the Gaussian's sigma along each axis, in pixels, or None for coherent light.
    """

    blur: np.ndarray | None = None

    def __init__(self, space: SlabSpace, transform: GridTransform, data: Measured) -> None:
        super().__init__(transform, None, data, 1.0)
        self._space, self._transform, self.shape = space, transform, transform.shape

    def look(self, x: np.ndarray, visit: Visitor) -> None:
        if self.blur is None:
            super().look(x, visit)
            return

        def show(block: np.ndarray, start: int, stop: int) -> None:
            block[:] = np.sqrt(abs(block.real))
            visit(block, start, stop)

        self._look_at_intensity(x, show)

    def deblur_data(self, x: np.ndarray, out: np.ndarray) -> None:
        """Fill `out` with the amplitudes that coherent light would give, were `x` the object."""
        depth = self._transform.depth

        def keep(moduli: np.ndarray, start: int, stop: int) -> None:
            out[start:stop] = moduli

        def divide(block: np.ndarray, start: int, stop: int) -> None:
            blurred = np.sqrt(abs(block.real[: stop - start, :depth]) + 1e-12)
            out[start:stop] *= self.data.amplitudes[start:stop] / blurred

        self._look_at_intensity(x, divide, keep=keep)

    def fitted_blur(self, x: np.ndarray, support: np.ndarray) -> np.ndarray:
        """Return the blur after a Gauss-Newton step. `x` is first cut to the support, in place."""
        assert self.blur is not None
        self._transform.values(x)[:] *= support
        transform, data, axes = self._transform, self.data, len(self.blur)
        maps = np.empty((axes + 1, *data.amplitudes.shape), data.amplitudes.dtype)
        for target, axis in zip(maps, [*range(axes), None], strict=True):

            def store(block: np.ndarray, start: int, stop: int, out: np.ndarray = target) -> None:
                out[start:stop] = block.real[: stop - start, : transform.depth]

            self._look_at_intensity(x, store, derivative_by=axis)
        sums = np.zeros((axes + 2, axes + 2, len(data.amplitudes)))
        for _, place in transform.pixels.pieces(transform.depth):
            model = np.sqrt(abs(maps[-1, place]) + 1e-12, dtype=float)
            residual = np.maximum(data.amplitudes[place], 0) - model
            columns = np.array([*maps[:-1, place] / (2 * model), model, residual])
            columns *= data.is_measured(place.start, place.stop)
            sums[..., place] = [[(a * b).sum(axis=1) for b in columns] for a in columns]
        return refined_blur(self.blur, transform.pixels.total(sums))

    def _look_at_intensity(
        self,
        x: np.ndarray,
        visit: Visitor,
        *,
        keep: Callable[[np.ndarray, int, int], None] | None = None,
        derivative_by: int | None = None,
    ) -> None:
        """Show the blurred intensity, or its derivative by the variance along an axis.

        `keep` sees the moduli before the blur.
        """
        assert self.blur is not None
        space, transform = self._space, self._transform

        def square(block: np.ndarray, start: int, stop: int) -> None:
            moduli = abs(block[: stop - start, : transform.depth])
            if keep is not None:
                keep(moduli, start, stop)
            block[: stop - start, : transform.depth] = moduli**2

        autocorrelation = space.combine(space.new())
        transform.send(x, None)
        transform.alter(square)
        transform.add_back(autocorrelation, None, 1.0)
        for rows, place in space.rows.pieces(space.width):
            places = zip(transform.places(rows), transform.shape, strict=True)
            rates = damping_rates([np.fft.fftfreq(n)[index] for index, n in places])
            factor = damping(rates, self.blur)
            transform.values(autocorrelation)[place] *= (
                factor if derivative_by is None else factor * rates[derivative_by]
            )
        transform.send(autocorrelation, None)
        transform.look(visit)
        space.release(autocorrelation)
