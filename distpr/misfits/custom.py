"""A misfit that a user has written as a NumPy function of amplitudes.

Its loops take the arguments of those in `sweeps`, and work on a whole block at once.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from distpr.errors import InputError
from distpr.misfits import amplitude
from distpr.misfits.measured import Measured
from distpr.misfits.misfit import Misfit
from distpr.parallel.communicator import Communicator
from distpr.parallel.compiled import Loadable
from distpr.precision import Precision

AmplitudeMisfit = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From the model's and the measured amplitudes: each pixel's misfit, and its derivative by the
model's amplitude."""


@dataclass(frozen=True)
class _PlainLoop:
    """A Python function in place of a compiled kernel, with nothing to load."""

    loop: Callable[..., None]

    def load(self, comm: Communicator, precision: Precision) -> Callable[..., None]:
        return self.loop


@dataclass(frozen=True, kw_only=True)
class CustomMisfit(Misfit):
    """A misfit whose gradient and Hessian come from a user's function."""

    function: AmplitudeMisfit

    @classmethod
    def of(cls, function: AmplitudeMisfit) -> "CustomMisfit":
        """Wrap a user's function. Projections go to the measured amplitude, as for `amplitude`."""
        return cls(**vars(amplitude.MISFIT), function=function)

    def gradient(self, data: Measured) -> Loadable:
        return _PlainLoop(self._gradient)

    def hessian(self) -> Loadable:
        return _PlainLoop(self._hessian)

    def _call(self, model: np.ndarray, measured: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Call the user's function, and check the shapes of what it returns."""
        returned = self.function(model, measured)
        if not isinstance(returned, tuple) or [*map(np.shape, returned)] != [model.shape] * 2:
            raise InputError(
                "A misfit must return two arrays of the shape of its arguments: each pixel's "
                "value, and that value's derivative by the model's amplitude."
            )
        return returned

    def _gradient(
        self,
        block: np.ndarray,
        start: int,
        stop: int,
        amplitudes: np.ndarray,
        weights: np.ndarray,
        offsets: np.ndarray,
        scale: float,
        epsilon: float,
        strength: float,
        sums: np.ndarray,
    ) -> None:
        """Do what the loop of `gradient_sweep` does, but without offsets."""
        field = block[: stop - start, : amplitudes.shape[1]]
        weight = weights[np.arange(start, stop) % len(weights)]
        model, measured = _modulus(field, epsilon), scale * np.maximum(amplitudes[start:stop], 0)
        value, slope = self._call(model, measured)
        sums[0, start:stop] = strength * (weight * value).sum(axis=1, dtype=float)
        sums[1, start:stop] = ((weight > 0) * (abs(field) - measured) ** 2).sum(axis=1, dtype=float)
        field *= strength * weight * slope / (2 * model)

    def _hessian(
        self,
        block: np.ndarray,
        start: int,
        stop: int,
        amplitudes: np.ndarray,
        weights: np.ndarray,
        offsets: np.ndarray,
        scale: float,
        epsilon: float,
        strength: float,
        points: np.ndarray,
    ) -> None:
        """Do what the loop of `hessian_sweep` does, by a central difference of the derivative."""
        direction, field = block[: stop - start, : amplitudes.shape[1]], points[start:stop]
        weight = weights[np.arange(start, stop) % len(weights)]
        model, measured = _modulus(field, epsilon), scale * np.maximum(amplitudes[start:stop], 0)
        # The cube root of the precision balances a central difference's error against rounding.
        step = np.finfo(model.dtype).eps ** (1 / 3) * model
        below, here, above = (self._call(model + n * step, measured)[1] for n in (-1, 0, 1))
        across, along = here / model, (above - below) / (2 * step)
        radial = (field.conj() * direction).real / model**2
        direction[:] = (
            strength * weight / 2 * (across * direction + (along - across) * radial * field)
        )


def _modulus(field: np.ndarray, epsilon: float) -> np.ndarray:
    """Return `sqrt(|field|^2 + epsilon^2)`, so that a dark pixel has a gradient too."""
    return np.sqrt(field.real**2 + field.imag**2 + epsilon**2)
