"""The clock behind a result's `seconds`. It stands still for reading, planning and compiling."""

import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager


class _Clock(threading.local):
    """A thread's clock: its reading when it was last started or stopped, and when that was."""

    reading, since, is_running = 0.0, 0.0, True


_clock = _Clock()


def solving_time() -> float:
    """Return the clock's reading in seconds. Only differences have a meaning."""
    return _clock.reading + _clock.is_running * (time.perf_counter() - _clock.since)


def off_the_clock() -> AbstractContextManager[None]:
    """Leave out the time that is spent within."""
    return _set(is_running=False)


def on_the_clock() -> AbstractContextManager[None]:
    """Count the time that is spent within, such as a search amid the loading."""
    return _set(is_running=True)


@contextmanager
def _set(*, is_running: bool) -> Iterator[None]:
    def switch(state: bool) -> None:
        _clock.reading, _clock.since, _clock.is_running = solving_time(), time.perf_counter(), state

    was_running = _clock.is_running
    switch(is_running)
    try:
        yield
    finally:
        switch(was_running)
