"""Loading Matplotlib whatever environment the process has inherited. Import this before it.

distpr draws only into files, so it needs neither a back end nor a home folder.
"""

import os
import sys
from contextlib import suppress

from distpr.readers.home import some_home


@some_home()
def _load_matplotlib() -> None:
    # The import raises for a back end that is not installed here, such as a notebook's.
    backend = os.environ.pop("MPLBACKEND", None)
    try:
        import matplotlib
    finally:
        if backend is not None:
            os.environ["MPLBACKEND"] = backend
    matplotlib.get_configdir()  # It remembers these two folders.
    matplotlib.get_cachedir()
    if backend:
        with suppress(ValueError, RuntimeError):  # The caller's own plots still get a valid one.
            matplotlib.rcParams["backend"] = backend


if "matplotlib" not in sys.modules:
    _load_matplotlib()
