"""What defines a misfit."""

from dataclasses import dataclass
from typing import Literal

from distpr.misfits.measured import Measured
from distpr.misfits.sweeps import Formula, gradient_sweep, hessian_sweep, proximity_sweep
from distpr.parallel.compiled import Loadable


@dataclass(frozen=True)
class Misfit:
    """A misfit's pointwise formulas, and the compiled loops that are made from them.

    In the formulas, `z` is the model's field and `p = |z|^2` its intensity. `b` is the measured
    amplitude, signed as in `Measured`, and `epsilon2` the square of the constant that smooths the
    modulus at zero. `sweeps` says what each formula returns.

    Near a perfect fit every misfit is scaled to resemble `(|z| - b)^2`, so that step lengths and
    the balance with the other terms of an objective do not depend on the choice.
    """

    first_order: Formula
    second_order: Formula
    proximal_modulus: Formula
    assumes: Literal["nothing", "photons", "counts", "gaussian"] = "nothing"
    """The kind of noise that it assumes. Counts are photons that must not be negative."""
    stiffness: float | None = None
    """The curvature of its proximity operator's `f`, at a unit datum. None for a projection."""

    def gradient(self, data: Measured) -> Loadable:
        """Return the loop that turns a field into the gradient, for data of this kind."""
        return gradient_sweep(self.first_order, weighted=data.weighted, shifted=data.shifted)

    def hessian(self) -> Loadable:
        """Return the loop that multiplies a direction by the Hessian."""
        return hessian_sweep(self.second_order)

    def proximity(self) -> Loadable:
        """Return the loop that turns a field into its residual from the proximity operator."""
        return proximity_sweep(self.proximal_modulus)
