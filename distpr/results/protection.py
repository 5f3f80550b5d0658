"""Keeping outputs off the files that a job reads, and off the data behind a result."""

import os
import tomllib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from distpr.errors import InputError
from distpr.readers.arrays import open_array, split_part
from distpr.readers.formats.hdf5_files import open_for_reading
from distpr.results.names import original_name


def _identity(path: Path) -> tuple[int, int] | None:
    """Return what all names of a file share, through hard and symbolic links; None if absent."""
    try:
        # Resolved first, since "new/../file" comes to exist when the output's folder is made.
        status = Path(os.path.realpath(path)).stat()
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino


def is_among(path: Path, files: Iterable[Path]) -> bool:
    """Whether `path` is one of the files, under any name. If it is absent, none is looked at."""
    identity = _identity(path)
    return identity is not None and any(_identity(each) == identity for each in files)


def require_no_input(path: Path, inputs: Iterable[Path]) -> None:
    """Refuse an output that would replace an input. No flag allows that, so check it first."""
    if is_among(path, inputs):
        raise InputError(
            f"{path} is one of the problem's inputs. Choose another name for the output."
        )


def require_apart_from_result(path: Path, result: Path) -> None:
    """Refuse an output that would replace a result or a study, or the data that it came from."""
    if is_among(path, [result]):
        raise InputError(
            f"{path} is the file to be read, one of the inputs. Choose another name for the output."
        )
    if _identity(path) is not None:
        require_no_input(path, data_behind(stored_settings(result) or ""))


def stored_settings(path: Path) -> str | None:
    """Return the problem file within a result or a study, or None for any other file."""
    with suppress(OSError, KeyError), open_for_reading(path) as file:
        if "distpr_version" in file.attrs:
            return str(file.get("best", file).attrs["settings"])
    return None


def data_behind(settings: str) -> Iterator[Path]:
    """Yield the files of the arrays that a result's `settings` name, and those that they read.

    A start that is itself a result is left out, as it may be refined in place.
    """
    tables = [each for each in tomllib.loads(settings).values() if isinstance(each, dict)]
    for key, value in (pair for table in tables for pair in table.items()):
        texts = value if isinstance(value, list) else [value]
        stored = [each for each in texts if isinstance(each, str) and Path(each).is_absolute()]
        for name in dict.fromkeys([*stored, *map(original_name, stored)]):
            file = Path(split_part(name)[0])
            if key != "start" or stored_settings(file) is None:
                yield file
                with suppress(InputError, OSError):  # It may have moved, or lie on another machine.
                    yield from open_array(name).sources
