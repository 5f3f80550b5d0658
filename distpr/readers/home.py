"""A home folder for the libraries that need one to load, where the user has none.

A container's user often has no entry in passwd, or the HOME of someone else.
"""

import atexit
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path


def _has_home() -> bool:
    try:
        return os.access(Path.home(), os.X_OK)
    except RuntimeError:
        return False


@cache
def _temporary_home() -> str:
    folder = tempfile.mkdtemp(prefix="distpr-home-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


@contextmanager
def some_home() -> Iterator[None]:
    """Within this, HOME is a temporary folder if the user has none that can be entered.

    astropy and Matplotlib look for their settings there once, when they are first imported.
    """
    if _has_home():
        yield
        return
    earlier = os.environ.get("HOME")
    with suppress(OSError):  # Most files are read without those libraries.
        os.environ["HOME"] = _temporary_home()
    try:
        yield
    finally:
        os.environ.pop("HOME", None)
        if earlier is not None:
            os.environ["HOME"] = earlier
