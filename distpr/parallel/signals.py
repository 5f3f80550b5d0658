"""Noticing that a batch system wants the job to stop."""

import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

STOP_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGUSR1") if hasattr(signal, name)]


@dataclass
class StopRequests:
    """When this process began its work, and whether it has been asked to end it."""

    began: float = field(default_factory=time.monotonic)
    signalled: bool = False
    warned: bool = False
    """Whether the launcher may be about to end the job, so that a checkpoint is due."""

    def note_signal(self, *details: object) -> None:
        self.signalled = True

    def note_warning(self, *details: object) -> None:
        self.warned = True


_current: ContextVar[StopRequests | None] = ContextVar("stop_requests", default=None)


@contextmanager
def listening() -> Iterator[StopRequests]:
    """Catch the stop signals, so that they only set the flags of what this yields.

    Nested uses share the outermost `StopRequests`.
    """
    requests = _current.get() or StopRequests()
    token = _current.set(requests)
    may_listen = threading.current_thread() is threading.main_thread()
    handlers = dict.fromkeys(STOP_SIGNALS, requests.note_signal)
    if "OMPI_COMM_WORLD_SIZE" in os.environ:
        # Told to stop, Open MPI's mpiexec sends SIGCONT, SIGTERM and SIGKILL, a second apart. The
        # first also ends a suspension, so it cannot stop the run. But it doubles the time to save.
        handlers[signal.SIGCONT] = requests.note_warning
    earlier = {each: signal.signal(each, handlers[each]) for each in handlers if may_listen}
    try:
        yield requests
    finally:
        _current.reset(token)
        for each, handler in earlier.items():
            signal.signal(each, signal.SIG_DFL if handler is None else handler)
