"""Writing a file so that it appears whole or not at all."""

import errno
import glob
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from distpr.errors import InputError


def draft_of(path: Path) -> Path:
    """Return a fresh hidden name beside `path`, under which to write it."""
    return path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.part")


def remove_drafts(path: Path) -> None:
    """Delete the drafts of `path` that killed jobs have left."""
    for draft in path.parent.glob(f".{glob.escape(path.name)}.{'?' * 8}.part"):
        if draft.is_dir():
            shutil.rmtree(draft, ignore_errors=True)
        else:
            draft.unlink(missing_ok=True)


def require_writable(path: Path, *, overwrite: bool) -> None:
    """Find out before the work, rather than after it, whether its result can be kept."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file, such as {path / 'result.h5'}.")
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is no ordinary file. Choose another name.")
        if path.exists() and not overwrite:
            raise InputError(f"{path} already exists. Choose another name, or pass --overwrite.")
        path.parent.mkdir(parents=True, exist_ok=True)
        probe = draft_of(path)
        probe.touch()
        probe.unlink()
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None


@contextmanager
def atomically(path: Path, *, overwrite: bool) -> Iterator[Path]:
    """Yield a draft beside `path`, which takes its place once it is safely on the disk."""
    draft = draft_of(path)
    try:
        yield draft
        _flush(draft)
    except BaseException as error:
        draft.unlink(missing_ok=True)
        if isinstance(error, OSError):
            cause = os.strerror(error.errno) if error.errno else error
            raise OSError(f"Cannot write {path}: {cause}. Any earlier file is unharmed.") from error
        raise
    if overwrite:
        draft.replace(path)
    else:
        _publish_new(draft, path)
    with suppress(OSError):  # Not every file system can flush a folder.
        _flush(path.parent)


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _publish_new(draft: Path, path: Path) -> None:
    """Give a draft its name, without replacing a file that has appeared there meanwhile.

    It takes a hard link, which unlike a rename fails if the name is taken.
    """
    try:
        os.link(draft, path)
    except OSError as error:
        if error.errno == errno.EEXIST or path.exists():
            kept = draft.rename(path.with_stem(f"{path.stem}-{uuid.uuid4().hex[:8]}"))
            raise InputError(f"{path} appeared during the run. This one is in {kept}.") from None
        draft.rename(path)
    else:
        draft.unlink()
