"""Standard streams that cannot end a job, be they closed, full, or short of some letter."""

import errno
import io
import os
import sys
from typing import Any, TextIO

from distpr.results.names import legible


class _Outlet(io.FileIO):
    """A descriptor that drops what it cannot take, and remembers why."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        try:
            return os.write(self.fileno(), data)
        except OSError as error:
            self.failure = error
            return len(data)


class _Stream(io.TextIOWrapper):
    """Text on an `_Outlet`. What its encoding lacks is spelt with backslashes."""

    def __init__(self, descriptor: int, encoding: str) -> None:
        self.outlet = _Outlet(descriptor, "w", closefd=False)
        buffer = io.BufferedWriter(self.outlet)
        super().__init__(buffer, encoding, "backslashreplace", line_buffering=True)

    def write(self, text: str) -> int:
        super().write(legible(text))
        return len(text)


def protect_streams() -> None:
    """Replace stdout and stderr, for the rest of the process, by streams that never raise."""
    # A closed descriptor would go to the next file that is opened, and messages would land in it.
    while (spare := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(spare, True)
    os.close(spare)
    sys.stdout = _protected(sys.stdout, sys.__stdout__, 1)
    sys.stderr = _protected(sys.stderr, sys.__stderr__, 2)


def _protected(stream: TextIO, original: TextIO | None, descriptor: int) -> TextIO:
    """Return the stream to use for a descriptor. One that a caller has redirected is kept."""
    if stream is not original:
        return stream
    return _Stream(descriptor, getattr(original, "encoding", "utf-8"))


def require_printed() -> None:
    """Raise if some of stdout was lost, for a command whose text is all that it makes.

    A reader that has left, as `head` does, wanted no more.
    """
    if isinstance(sys.stdout, _Stream):
        sys.stdout.flush()
        if (failure := sys.stdout.outlet.failure) and failure.errno != errno.EPIPE:
            raise OSError(f"Cannot write to the standard output: {failure.strerror}.")
