"""Progress on stderr: a bar on a terminal, and plain timed lines in a batch log.

Both go on by themselves while the job says nothing new, so that a long step is seen to be alive.
"""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress

Show = Callable[[int, int | None, str], None]
"""Called with how much is done, how much there is at most, and a line of text."""

FIRST_TEXT = "reading and planning"
SHORTEST_GAP = 2.0
"""The seconds between a log's first lines. Bad input is mostly refused before the first."""
GAP_SHARE = 0.1
"""Later they lie this share of the time so far apart."""
LONGEST_GAP = 5.0
"""But never further. A day then takes some 17,000 lines, which is about a megabyte."""


def gap_after(elapsed: float) -> float:
    """Return the seconds to a log's next line, so many seconds into the job."""
    return min(LONGEST_GAP, max(SHORTEST_GAP, GAP_SHARE * elapsed))


def _on_terminal() -> bool:
    # Under mpiexec stderr is a pipe even on a terminal, so launch/run sets this variable.
    choice = os.environ.get("DISTPR_PROGRESS")
    return choice == "bar" if choice else sys.stderr.isatty()


class Display:
    """A `Show` that draws a bar on a terminal, and else lines; and nothing unless `visible`.

    A bar that fails gives way to lines.
    """

    def __init__(self, *, visible: bool) -> None:
        self._held, self._began = ExitStack(), time.monotonic()
        self._show: Show | None = None
        with suppress(Exception):
            if visible and _on_terminal():
                self._show = self._held.enter_context(_bar())
        if visible and self._show is None:
            self._begin_lines()

    def __call__(self, done: int, most: int | None, text: str) -> None:
        try:
            if self._show is not None:
                self._show(done, most, text)
        except Exception:
            self.close()
            self._begin_lines()

    def close(self) -> None:
        """Show no more, so that other text may follow."""
        self._show = None
        with suppress(Exception):
            self._held.close()

    def _begin_lines(self) -> None:
        self._show = self._held.enter_context(closing(_TimedLines(self._began)))


def progress_display(*, visible: bool) -> closing[Display]:
    """Return a context within which progress is shown, from now on."""
    return closing(Display(visible=visible))


@contextmanager
def _bar() -> Iterator[Show]:
    """Yield a bar, which a thread of its own keeps redrawing."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = TimeElapsedColumn(), BarColumn(24), TextColumn("{task.description}", markup=False)
    with Progress(
        *columns, console=Console(stderr=True, force_terminal=True), transient=True
    ) as bar:
        task = bar.add_task(FIRST_TEXT, total=None)

        def show(done: int, most: int | None, text: str) -> None:
            # A full bar would stop its clock, and `update` cannot take a total away.
            bar.tasks[0].total = None if done == most else most
            bar.update(task, completed=done, description=text)

        yield show


class _TimedLines:
    """Prints the latest text with the time: at once where a count begins, and else by a thread."""

    def __init__(self, began: float) -> None:
        self._began, self._due, self._text = began, began + SHORTEST_GAP, FIRST_TEXT
        self._most: int | None = None
        self._printing, self._is_closed = threading.Lock(), threading.Event()
        self._heart = threading.Thread(target=self._beat, daemon=True)
        with suppress(RuntimeError):  # The system may allow no more threads.
            self._heart.start()

    def __call__(self, done: int, most: int | None, text: str) -> None:
        begins_count, self._most, self._text = most not in (None, self._most), most, text
        self._print(at_once=begins_count)

    def close(self) -> None:
        self._is_closed.set()
        if self._heart.is_alive():
            self._heart.join()

    def _beat(self) -> None:
        while not self._is_closed.wait(self._due - time.monotonic()):
            self._print()

    def _print(self, *, at_once: bool = False) -> None:
        with self._printing, suppress(OSError, ValueError):
            if (now := time.monotonic()) >= self._due or at_once:
                elapsed = now - self._began
                self._due = now + gap_after(elapsed)
                sys.stderr.write(f"[{elapsed:7.1f} s] {self._text}\n")
                sys.stderr.flush()
