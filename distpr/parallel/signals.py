"""Noticing that a batch system wants the job to stop."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

STOP_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGUSR1") if hasattr(signal, name)]


@dataclass
class Shift:
    """When this process began its work, and whether it has been asked to end it."""

    began: float = field(default_factory=time.monotonic)
    signalled: bool = False

    def note_signal(self, *details: object) -> None:
        self.signalled = True


_current: ContextVar[Shift | None] = ContextVar("shift", default=None)


@contextmanager
def listening() -> Iterator[Shift]:
    """Within this, a stop signal only sets a flag. Nested uses share the outermost shift."""
    shift = _current.get() or Shift()
    token = _current.set(shift)
    may_listen = threading.current_thread() is threading.main_thread()
    earlier = {each: signal.signal(each, shift.note_signal) for each in STOP_SIGNALS if may_listen}
    try:
        yield shift
    finally:
        _current.reset(token)
        for each, handler in earlier.items():
            signal.signal(each, signal.SIG_DFL if handler is None else handler)
