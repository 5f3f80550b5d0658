"""Progress on stderr: a bar on a terminal, and plain timed lines in a batch log."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

Show = Callable[[int, int | None, str], None]
"""Called with how much is done, how much there is at most, and a line of text."""

LONGEST_SILENCE = 60.0
"""The most seconds between two lines of a log, so that a long job is seen to be alive."""


def _on_terminal() -> bool:
    # Under mpiexec stderr is a pipe even on a terminal, so launch/run sets this variable.
    choice = os.environ.get("DISTPR_PROGRESS")
    return choice == "bar" if choice else sys.stderr.isatty()


@contextmanager
def progress_display(*, visible: bool) -> Iterator[Show]:
    """Yield a function that shows progress: a bar if `visible` on a terminal, or else lines.

    A bar that fails gives way to lines.
    """
    lines, held = _TimedLines(), ExitStack()
    current: Show = lines

    def end_bar() -> None:
        nonlocal current
        current = lines
        with suppress(Exception):
            held.close()

    def show(done: int, most: int | None, text: str) -> None:
        try:
            current(done, most, text)
        except Exception:
            end_bar()

    with suppress(Exception):
        if visible and _on_terminal():
            current = held.enter_context(_bar())
    try:
        yield show
    finally:
        end_bar()


@contextmanager
def _bar() -> Iterator[Show]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = TimeElapsedColumn(), BarColumn(24), TextColumn("{task.description}", markup=False)
    with Progress(
        *columns, console=Console(stderr=True, force_terminal=True), transient=True
    ) as bar:
        task = bar.add_task("reading and planning", total=None)
        yield lambda done, most, text: bar.update(
            task, completed=done, total=most, description=text
        )


class _TimedLines:
    """Prints progress often at first and ever more rarely, so that a long log stays short."""

    def __init__(self) -> None:
        self._began = self._next = time.monotonic()
        self._most: int | None = None

    def __call__(self, done: int, most: int | None, text: str) -> None:
        now = time.monotonic()
        is_new_phase, self._most = most != self._most, most
        if is_new_phase or now >= self._next:
            elapsed = now - self._began
            print(f"[{elapsed:7.1f} s] {text}", file=sys.stderr, flush=True)
            # Wait a quarter of the time so far, and at least a second.
            self._next = now + min(LONGEST_SILENCE, max(1.0, elapsed / 4))
