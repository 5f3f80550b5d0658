"""Opening the arrays that a problem names: by a path, `path:part`, a glob, a folder or a list."""

import glob
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import numpy as np

from distpr.errors import InputError, nearest
from distpr.readers.axes import as_stack, split_choices
from distpr.readers.failures import reading
from distpr.readers.formats import FORMATS, SIGNATURES, Stored
from distpr.readers.home import some_home
from distpr.readers.order import in_natural_order
from distpr.schema.stacks import Reader, Stack

Name = str | os.PathLike[str]

SIDECARS = ("text", "jpeg", "mrc", "nd2", "czi", "lif", "spe", "fabio")
"""Formats that are passed over, in this order, in a folder of several kinds: they are logs,
previews, or the originals of exported frames."""

_SUFFIXES = {suffix: module for module, suffixes in FORMATS.items() for suffix in suffixes}
_WITH_PART = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        f"(.*(?:{'|'.join(map(re.escape, _SUFFIXES))})):(.+)",
        r"([^:]*\.\w+):(.+)",  # An unknown suffix.
        r"(.*):(\w+=[^/]+)",  # A folder, and a choice along an axis.
    )
]


def open_array(name: Name | Sequence[Name], folder: Name = ".") -> Stack:
    """Open an array on disk, of which each rank will read only its own rows.

    Args:
        name: as in a problem file: `"stack.tif"`, `"scan.h5:/data"`, `"frame*.fits:SCI"`,
            `"stack.czi:channel=1"`, a folder of frames, or a list of such names.
        folder: where relative names start.

    Returns:
        A stack `[plane, y, x]`, which any key that takes an array accepts. It has a `shape`, and
        `read(plane, rows)` gives the values in a `range` of rows.

    Raises:
        InputError: if a file is missing or unreadable, or the name leaves the array in doubt.
    """
    names = [name] if isinstance(name, str | os.PathLike) else name
    found = [expand(os.fspath(text), Path(folder)) for text in names]
    if not found:
        raise InputError("An empty list names no array. List at least one file.")
    is_lone = len(found) == 1 and len(found[0][0]) == 1
    sets: dict[tuple[Path, str | None], Stored] = {}
    stacks: list[Stack] = []
    origins = []
    for text, (paths, part) in zip(names, found, strict=True):
        opened = _open_all(paths, part, sets, is_lone)
        stacks += opened.values()
        is_a_set = len(paths) > 1 and any((path.resolve(), part) in sets for path in paths)
        # Listed one by one, the files of a set would lose the order that it states.
        pattern = Path(folder, os.path.expanduser(split_part(os.fspath(text))[0]))  # noqa: PTH111
        for path in [pattern] if is_a_set else opened:
            origins.append(f"{path.absolute()}{f':{part}' if part else ''}")
    return Stack.join(stacks).named_by(origins if len(origins) > 1 else origins[0])


def open_field(name: Name, folder: Name = ".") -> Stack:
    """Like `open_array`, but a result file stands for its field."""
    return _open_preferring(r"/field|/best/field", name, folder)


def open_mask(name: Name, folder: Name = ".") -> Stack:
    """Like `open_array`, but a detector's file stands for its mask, and not for its frames."""
    return _open_preferring(r".*/pixel_mask", name, folder)


def _open_preferring(pattern: str, name: Name, folder: Name) -> Stack:
    """Open an array; in an HDF5 file with no part named, the one whose path fits `pattern`."""
    file, part = split_part(os.fspath(name))
    path = Path(folder) / file
    if part is None and os.path.isfile(path) and format_of(path) in ("hdf5", "cxi"):  # noqa: PTH113
        from distpr.readers.formats.hdf5_files import open_for_reading, walk

        with reading(path), open_for_reading(path) as stored:
            keys = [key for key, _ in walk(stored) if re.fullmatch(pattern, key)]
        name = f"{file}:{min(keys, key=len)}" if keys else name
    return open_array(name, folder)


def is_array_file(name: str) -> bool:
    """Whether a name has the suffix of a format that distpr reads."""
    return _format_by_suffix(split_part(name)[0]) is not None


def split_part(text: str) -> tuple[str, str | None]:
    """Split a name like `scan.h5:/data` into the file and the part, which may be None."""
    patterns = _WITH_PART[:1] if _format_by_suffix(text) else _WITH_PART
    match = next(filter(None, (pattern.fullmatch(text) for pattern in patterns)), None)
    return (match[1], match[2]) if match else (text, None)


def _format_by_suffix(name: str) -> str | None:
    return next((module for end, module in _SUFFIXES.items() if name.lower().endswith(end)), None)


def format_of(path: Path) -> str | None:
    """Return a file's key in `FORMATS`: by its suffix, or its first bytes where that is vague."""
    module, head = _format_by_suffix(path.name), b""
    if module in (None, "text", "png", "jpeg"):
        with suppress(OSError), path.open("rb") as file:
            head = file.read(16)
    return next((name for name, starts in SIGNATURES.items() if head.startswith(starts)), module)


def expand(text: str, folder: Path) -> tuple[list[Path], str | None]:
    """The files that a name stands for, in order, and the part of each."""
    pattern, part = (text, None) if os.path.lexists(folder / text) else split_part(text)
    pattern = os.path.expanduser(pattern)  # noqa: PTH111 (Path.expanduser raises for "~x")
    path = folder / pattern
    with reading(path):  # A folder on the way may be closed to this user.
        if path.is_dir():
            return _frames_in(path), part
        if path.exists():
            return [path], part
    if matches := glob.glob(pattern, root_dir=folder):  # noqa: PTH207 (Path.glob refuses "/...")
        return [folder / match for match in in_natural_order(matches)], part
    with reading(path.parent), suppress(FileNotFoundError, NotADirectoryError):
        os.scandir(path.parent).close()  # A glob finds nothing in a folder that it cannot list.
    raise missing_file(path)


def _frames_in(folder: Path) -> list[Path]:
    """Return a folder's image files in natural order, without hidden files and sidecars."""
    names = [each.name for each in folder.iterdir() if each.name[0] != "."]
    names = [name for name in names if _format_by_suffix(name)]
    for module in SIDECARS:
        names = [name for name in names if _format_by_suffix(name) != module] or names
    kinds = sorted({Path(name).suffix.lower() for name in names})
    if len(kinds) != 1:
        found = f"files of several kinds, {', '.join(kinds)}" if kinds else "no image"
        example = folder / f"*{(kinds or ['.tif'])[0]}"
        raise InputError(f"The folder {folder} holds {found}. Name its frames, like '{example}'.")
    return [folder / name for name in in_natural_order(names)]


def missing_file(path: Path) -> InputError:
    """Return the error for a file that does not exist, with any similar name as a hint."""
    match = nearest(path.name, (each.name for each in path.parent.glob("*")))
    hint = f"Did you mean '{match}'?" if match else "Check its name and its folder."
    return InputError(f"There is no file {path}. {hint}")


@some_home()
def open_stored(path: Path, part: str | None) -> Stored:
    """Open one array of one file, with all its axes."""
    if (module := format_of(path)) is None:
        with reading(path):
            path.open("rb").close()
        raise InputError(
            f"The image format of {path} is unknown. Export it as one of {', '.join(_SUFFIXES)}."
        )
    with reading(path):
        stored: Stored = import_module(f"distpr.readers.formats.{module}").open_stored(
            path.absolute(), part
        )

    def guarded(reader: Reader) -> Reader:
        def read(index: tuple[int | slice, ...]) -> np.ndarray:
            with reading(path):
                return reader(index)

        return read

    own_mask = guarded(stored.own_mask) if stored.own_mask else None
    return replace(stored, reader=guarded(stored.reader), own_mask=own_mask)


def _open_all(
    paths: list[Path], part: str | None, sets: dict[tuple[Path, str | None], Stored], is_lone: bool
) -> dict[Path, Stack]:
    """A stack for each file; but one for a set of files, and for a master file with its frames.

    One file of a set, named alone, stands for all. Otherwise each gives only its own planes.
    `sets` remembers those that are open, by each of their files.
    """
    array, choices = split_choices(part)
    matched, done = {path.resolve() for path in paths}, set()
    stacks, linked = {}, set[Path]()
    for path in paths:
        if path.resolve() in done:
            continue
        stored = sets.get((path.resolve(), part)) or open_stored(path, array)
        members = set(stored.holders.values())
        sets |= {(member, part): stored for member in members}
        done |= members
        linked |= stored.frame_files
        is_whole = is_lone or members <= matched or not members & matched
        name = f"{path.name}:{part}" if part else path.name
        files = None if is_whole else members & matched
        stack = as_stack(stored, name, choices, files, is_lone=is_lone)
        stacks[path] = replace(stack, sources=frozenset({path.resolve(), *members, *stored.linked}))
    return {path: stack for path, stack in stacks.items() if path.resolve() not in linked} or stacks
