"""Numba kernels that one rank compiles while the others wait for its cache."""

import os
import stat
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any, Protocol

from distpr.clock import off_the_clock
from distpr.parallel.communicator import Communicator
from distpr.parallel.revision import revision
from distpr.precision import Precision

# Loops may reorder their sums, so that they vectorise. Formulas keep the order that they were
# written in. NaN and infinity propagate through both.
FORMULA_OPTIONS: dict[str, Any] = {"fastmath": {"contract", "nsz"}, "error_model": "numpy"}
LOOP_OPTIONS = FORMULA_OPTIONS | {"fastmath": {"contract", "nsz", "reassoc"}, "nogil": True}
OTHERS_WRITE = stat.S_IWGRP | stat.S_IWOTH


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
    """Load a kernel straight from Numba's cache, and return whether it was there.

    Numba's own loading first imports its whole compiler, which takes a third of a second. This
    short cut is no public interface of Numba's. Where it is gone, the long way still works.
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


class Loadable(Protocol):
    """A kernel, or anything else that yields a loop for a given precision."""

    def load(self, comm: Communicator, precision: Precision) -> Callable[..., None]:
        """A loop that is ready to run in this precision. Collective."""


def is_private(folder: Path) -> bool:
    """Whether no other user can have put code in a folder.

    If the folder is this user's own, others first lose the right to write to it.
    """
    trusted, status = (0, os.getuid()), folder.stat()
    if status.st_mode & OTHERS_WRITE and status.st_uid == os.getuid():
        folder.chmod(status.st_mode & ~OTHERS_WRITE)
    if folder.stat().st_mode & OTHERS_WRITE or status.st_uid not in trusted:
        return False
    for file in folder.glob("*.nb?"):
        with suppress(FileNotFoundError):
            if file.stat().st_uid not in trusted:
                return False
    return True


@cache
def _may_load_from(folder: Path) -> bool:
    """Whether a cache of Numba's, which is unpickled, can be trusted. Warns if not.

    Beside the source it is as safe as the source itself.
    """
    if folder.name == "__pycache__" or is_private(folder):
        return True
    warnings.warn(
        f"Other users can write to {folder.parent}, so distpr compiles its kernels afresh. "
        "Set NUMBA_CACHE_DIR to a folder of your own.",
        stacklevel=1,
    )
    return False


def _lacks_a_cache_folder(function: Callable[..., None]) -> bool:
    """Whether Numba would fall back on a home that the user lacks, and make a folder named `~`."""
    beside = Path(function.__code__.co_filename).with_name("__pycache__")
    return not (
        os.environ.get("NUMBA_CACHE_DIR")
        or os.environ.get("XDG_CACHE_HOME")
        or os.path.expanduser("~") != "~"  # noqa: PTH111 (Path's own would raise)
        or os.access(beside if beside.exists() else beside.parent, os.W_OK)
    )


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
        """Return the compiled loop. Collective, so that ranks do not all compile at once."""
        with off_the_clock():
            return comm.root_first(lambda: self._compile(precision))

    def _compile(self, precision: Precision) -> Callable[..., None]:
        import numba

        if precision not in self._compiled:
            arguments = self._arguments.format(real=precision.real, complex=precision.complex)
            for helper in self._helpers:
                _make_callable_from_kernels(helper)
            try:
                dispatcher = self._through_cache(f"void({arguments})")
            except (RuntimeError, OSError):  # There is no usable folder, or the disk is full.
                dispatcher = numba.njit(**LOOP_OPTIONS)(self._function)
                with _interleaved(self._interleave):
                    dispatcher.compile(f"void({arguments})")
            dispatcher.disable_compile()
            self._compiled[precision] = dispatcher
        return self._compiled[precision]

    def _through_cache(self, signature: str) -> Any:
        """Return the loop from Numba's cache, or else compile it into that."""
        import numba

        if _lacks_a_cache_folder(self._function):
            raise PermissionError
        dispatcher = numba.njit(cache=True, **LOOP_OPTIONS)(self._named_by_content(signature))
        if not _may_load_from(Path(dispatcher.stats.cache_path)):
            raise PermissionError
        try:
            if _load_cached(dispatcher, signature):
                return dispatcher
        except Exception:  # A damaged pickle can raise anything.
            dispatcher.recompile()  # With nothing compiled yet, this only empties the cache.
        with _interleaved(self._interleave):
            dispatcher.compile(signature)
        return dispatcher

    def _named_by_content(self, signature: str) -> Callable[..., None]:
        """Return a copy of the loop whose name, and so whose files in the cache, no other code has.

        Numba numbers its files, writes its index first, and watches only the loop's own source.
        One failed write, or an edit of a helper, would leave the index pointing at other code.
        """
        import llvmlite
        import numba
        from numba.core.registry import cpu_target

        loop = self._function
        compiler = numba, llvmlite, sys.version, cpu_target.target_context.codegen().magic_tuple()
        options = LOOP_OPTIONS, FORMULA_OPTIONS, self._interleave, _interleaved
        digest = revision(loop, loop.__module__, self._helpers, signature, compiler, options)
        copy = FunctionType(loop.__code__, loop.__globals__, None, None, loop.__closure__)
        copy.__qualname__ = f"{loop.__name__}_{digest}"
        return copy


def kernel(arguments: str) -> Callable[[Callable[..., None]], Kernel]:
    """Return a decorator that makes a function a `Kernel` with these argument types."""
    return lambda function: Kernel(function, arguments)
