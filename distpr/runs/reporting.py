"""Reporting on a run in such a way that a failure to report cannot end it."""

import sys
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from distpr.errors import explain

T = TypeVar("T")


def tell(text: str) -> None:
    """Print a remark on stderr, if that is open and can take it."""
    with suppress(OSError, ValueError):
        print(f"distpr: {text}", file=sys.stderr, flush=True)


def harmless(progress: Callable[[T], None] | None) -> Callable[[T], None]:
    """Return a function that calls `progress`, and only remarks on the first failure of its output.

    Any other exception passes, since that is how a program ends a run.
    """
    has_failed = False

    def report(at: T) -> None:
        nonlocal has_failed
        try:
            if progress is not None:
                progress(at)
        except Exception as error:
            is_own = type(error).__module__ == getattr(progress, "__module__", None) != "builtins"
            if is_own or not _is_of_output(error):
                raise
            if not has_failed:
                tell(f"going on, although the report of progress failed. {explain(error)}")
            has_failed = True

    return report


def _is_of_output(error: Exception) -> bool:
    """Whether an error says that something could not be written or sent."""
    if isinstance(error, TimeoutError | InterruptedError):  # Only the system's have a number.
        return error.errno is not None
    is_closed = isinstance(error, ValueError) and "closed file" in str(error)
    return is_closed or isinstance(error, OSError | UnicodeError)
