"""Whether a writer has an HDF5 file open. Such a file is sound, though it may not be readable."""

from contextlib import suppress
from pathlib import Path

SIGNATURE = b"\x89HDF\r\n\x1a\n"
WRITING, SWMR = 1, 4
"""The superblock's flags for any writer, and for one that lets others read meanwhile."""

HAS_WRITER = "a writer has {} open, or ended without closing it"
WAIT = "Wait until it is closed. If the writer is gone, run h5clear -s on a copy."


def writer_flags(path: Path) -> int:
    """The flags that a writer leaves in the file until it closes it. Old layouts have none."""
    with suppress(OSError), path.open("rb") as file:
        start = 0
        while len(head := file.read(12)) == 12:
            if head.startswith(SIGNATURE):
                return head[11] if head[8] >= 3 else 0
            file.seek(start := max(512, 2 * start))  # A block of the user's may come first.
    return 0


def has_writer(path: Path) -> bool:
    """Whether the file has a writer's flags or lock. Ask only after a failure: it takes a lock."""
    if writer_flags(path) & (WRITING | SWMR):
        return True
    with suppress(ImportError, OSError), path.open("rb") as file:
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False
