"""Loading Matplotlib whatever environment the process has inherited. Import this before it.

distpr draws only into files, so it needs neither a back end nor a home folder.
"""

import atexit
import os
import shutil
import sys
import tempfile
from contextlib import suppress
from pathlib import Path


def _load_matplotlib() -> None:
    try:
        Path.home()
    except RuntimeError:  # Without a home, older releases raise and newer ones warn.
        if not os.environ.get("MPLCONFIGDIR"):
            os.environ["MPLCONFIGDIR"] = folder = tempfile.mkdtemp(prefix="distpr-matplotlib-")
            atexit.register(shutil.rmtree, folder, ignore_errors=True)
    # The import raises for a back end that is not installed here, such as a notebook's.
    backend = os.environ.pop("MPLBACKEND", None)
    try:
        import matplotlib
    finally:
        if backend is not None:
            os.environ["MPLBACKEND"] = backend
    if backend:
        with suppress(ValueError, RuntimeError):  # The caller's own plots still get a valid one.
            matplotlib.rcParams["backend"] = backend


if "matplotlib" not in sys.modules:
    _load_matplotlib()
