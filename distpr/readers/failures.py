"""Saying why a file cannot be read. It is called damaged only if no other cause is found."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from distpr.errors import InputError
from distpr.readers.formats import UNSUPPORTED
from distpr.readers.formats.hdf5_writers import HAS_WRITER, WAIT, has_writer

FROM_CONTENT = (None, 0, errno.EINVAL, errno.EOVERFLOW, errno.EFBIG)
"""The system's errors that a wrong offset or size in a file can bring about."""


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn the many ways in which libraries fail on a file into one `InputError`."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(_explain(path, error)) from error


def _explain(path: Path, error: Exception) -> str:
    if has_writer(path):
        return f"Cannot read {path}: {HAS_WRITER.format('it')}. {WAIT}"
    try:
        if not isinstance(error, OSError) or error.errno in FROM_CONTENT:
            path.open("rb").close()  # Some libraries hide the system's refusal.
    except OSError as refusal:
        error = refusal
    if isinstance(error, OSError) and error.errno not in FROM_CONTENT:
        is_refused = isinstance(error, PermissionError | IsADirectoryError | FileNotFoundError)
        mend = "Name a readable file" if is_refused else "Try again, or copy it to another disk"
        return f"Cannot read {path}: {os.strerror(error.errno or 0)}. {mend}."
    said = " ".join(str(error).split())
    if isinstance(error, ImportError) or isinstance(error.__cause__, ImportError):
        return (
            f"Cannot read {path}: it needs a library that is not installed ({said}). Install "
            "that, or export the images uncompressed."
        )
    if isinstance(error, NotImplementedError) or UNSUPPORTED.search(said.replace(path.name, "")):
        return (
            f"Cannot read {path}: distpr has no reader for its compression or its variant of the "
            f"format ({said}). Export the images as plain TIFF or HDF5."
        )
    return (
        f"Cannot read {path} ({said}). It is truncated, damaged or not what its name says: copy "
        "or export it again, once nothing writes to it."
    )
