"""Reporting on a run in such a way that a failure to report cannot end it."""

import sys
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from distpr.errors import Interrupted, explain

T = TypeVar("T")


def tell(text: str) -> None:
    """Print a remark on stderr, if that is open and can take it."""
    with suppress(OSError, ValueError):
        print(f"distpr: {text}", file=sys.stderr, flush=True)


def harmless(progress: Callable[[T], None] | None) -> Callable[[T], None]:
    """Return a function that calls `progress`, and only remarks on its first failure.

    What is raised on purpose, to end the run, still passes: `Interrupted`, `StopIteration`, and
    an exception whose class is defined in the same module as `progress`.
    """
    has_failed = False

    def report(at: T) -> None:
        nonlocal has_failed
        try:
            if progress is not None:
                progress(at)
        except Exception as error:
            module = type(error).__module__
            is_own = module != "builtins" and module == getattr(progress, "__module__", None)
            if is_own or isinstance(error, Interrupted | StopIteration):
                raise
            if not has_failed:
                tell(f"going on, although the report of progress failed. {explain(error)}")
            has_failed = True

    return report
