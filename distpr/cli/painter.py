"""Drawing in a second process, which loads Matplotlib on a spare core while the first solves.

That takes a quarter off the time of a small job. The process reads two paths, and draws. Among
several ranks none is started, and the first rank loads Matplotlib while it waits for the others.
"""

import json
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

Draw = Callable[[Path, Path], None]
"""Called with the path of a result, and that of the picture to write."""


def draw_here(result: Path, picture: Path) -> None:
    """Draw a result's figure in this process."""
    from distpr.report.figure import draw

    draw(result, picture)


def prepare_drawing() -> None:
    """Load what `draw_here` would wait for."""
    from distpr.report.figure import warm_up

    warm_up()


def _start_helper() -> subprocess.Popen[str] | None:
    """Start the second process, or return None if the system allows no more."""
    command, silence = [sys.executable, "-P", "-m", __name__], subprocess.DEVNULL
    try:
        return subprocess.Popen(command, stdin=subprocess.PIPE, stderr=silence, text=True)
    except OSError:
        return None


@contextmanager
def painter(*, apart: bool) -> Iterator[Draw]:
    """Yield a function that draws one figure, in a second process if `apart`.

    Whatever that process fails at is tried again here, where the error can be explained.
    """
    helper = _start_helper() if apart else None
    if helper is None:
        yield draw_here
        return
    with helper:

        def draw(result: Path, picture: Path) -> None:
            helper.communicate(json.dumps([str(result), str(picture)]))
            if helper.returncode:
                draw_here(result, picture)

        try:
            yield draw
        finally:
            helper.kill()


if __name__ == "__main__":
    import gc

    gc.disable()
    prepare_drawing()
    draw_here(*map(Path, json.load(sys.stdin)))
    gc.freeze()
