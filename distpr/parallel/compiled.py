"""Numba kernels that one rank compiles while the others wait for its cache."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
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


@contextmanager
def _interleaved(vectors: int) -> Iterator[None]:
    """Have loops work on several full vectors at once, which hides the latency of roots.

    LLVM's own estimate never chooses that for a long loop, and Numba has no setting for it.
    """
    from llvmlite import binding
    from numba.core.compiler_lock import global_compiler_lock

    def choose(count: int) -> None:
        if vectors and binding.llvm_version_info[0] >= 17:  # Older ones take an option only once.
            binding.set_option("", f"-force-vector-interleave={count}")
            binding.set_option("", f"-vectorizer-maximize-bandwidth={min(count, 1)}")

    with global_compiler_lock:
        choose(vectors)
        try:
            yield
        finally:
            choose(0)


def _load_cached(dispatcher: Any, signature: str) -> bool:
    """Numba's own loading first imports its whole compiler, which takes a third of a second.

    This short cut is no public interface of Numba's. Where it is gone, the long way still works.
    """
    with suppress(AttributeError, ImportError, OSError, TypeError):
        from numba.core.compiler_lock import global_compiler_lock
        from numba.core.runtime import rtsys

        with global_compiler_lock:
            rtsys.initialize(dispatcher.targetctx)
            if found := dispatcher._cache._load_overload(signature, dispatcher.targetctx):
                dispatcher.add_overload(found)
                return True
    return False


class Kernel:
    """A loop with its argument types, in which `{real}` and `{complex}` follow the precision.

    `helpers` are the plain functions that the loop calls.
    """

    def __init__(
        self,
        function: Callable[..., None],
        arguments: str,
        helpers: tuple[Callable, ...] = (),
        interleave: int = 0,
    ) -> None:
        self._helpers, self._interleave = helpers, interleave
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
                dispatcher = self._through_cache(f"void({arguments})")
            except (RuntimeError, OSError):  # No folder may be written to, or the disk is full.
                dispatcher = numba.njit(**LOOP_OPTIONS)(self._function)
                with _interleaved(self._interleave):
                    dispatcher.compile(f"void({arguments})")
            dispatcher.disable_compile()
            self._compiled[precision] = dispatcher
        return self._compiled[precision]

    def _through_cache(self, signature: str) -> Any:
        import numba

        dispatcher = numba.njit(cache=True, **LOOP_OPTIONS)(self._function)
        try:
            if _load_cached(dispatcher, signature):
                return dispatcher
        except Exception:  # A damaged pickle can raise anything.
            dispatcher.recompile()  # With nothing compiled yet, this only empties the cache.
        with _interleaved(self._interleave):
            dispatcher.compile(signature)
        return dispatcher


def kernel(arguments: str) -> Callable[[Callable[..., None]], Kernel]:
    return lambda function: Kernel(function, arguments)
