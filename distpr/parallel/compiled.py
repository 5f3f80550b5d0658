"""Numba kernels that one rank compiles while the others wait for its cache."""

from collections.abc import Callable
from functools import cache
from typing import Any

from distpr.parallel.communicator import Communicator
from distpr.precision import Precision

# Loops may reorder their sums, so that they vectorise. Formulas keep the order that they were
# written in. NaN and infinity propagate through both.
FORMULA_OPTIONS: dict[str, Any] = {"fastmath": {"contract", "nsz"}, "error_model": "numpy"}
LOOP_OPTIONS = FORMULA_OPTIONS | {"fastmath": {"contract", "nsz", "reassoc"}, "nogil": True}


@cache
def _make_callable_from_kernels(helper: Callable) -> None:
    from numba.extending import register_jitable

    register_jitable(forceinline=True, **FORMULA_OPTIONS)(helper)


class Kernel:
    """A loop with its argument types, in which `{real}` and `{complex}` follow the precision.

    `helpers` are the plain functions that the loop calls.
    """

    def __init__(
        self, function: Callable[..., None], arguments: str, helpers: tuple[Callable, ...] = ()
    ) -> None:
        self._helpers = helpers
        self._function = function
        self._arguments = arguments
        self._compiled: dict[Precision, Callable[..., None]] = {}

    def load(self, comm: Communicator, precision: Precision) -> Callable[..., None]:
        """The machine code. Collective, so that ranks do not all compile and write at once."""
        return comm.root_first(lambda: self._compile(precision))

    def _compile(self, precision: Precision) -> Callable[..., None]:
        import numba

        if precision not in self._compiled:
            arguments = self._arguments.format(real=precision.real, complex=precision.complex)
            for helper in self._helpers:
                _make_callable_from_kernels(helper)
            try:
                dispatcher = numba.njit(cache=True, **LOOP_OPTIONS)(self._function)
            except RuntimeError:  # Numba found no folder that it may write to.
                dispatcher = numba.njit(**LOOP_OPTIONS)(self._function)
            dispatcher.compile(f"void({arguments})")
            dispatcher.disable_compile()
            self._compiled[precision] = dispatcher
        return self._compiled[precision]


def kernel(arguments: str) -> Callable[[Callable[..., None]], Kernel]:
    return lambda function: Kernel(function, arguments)
