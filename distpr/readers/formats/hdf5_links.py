"""Every other file that an HDF5 file refers to, however deeply."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import h5py

from distpr.readers.formats import Stored
from distpr.readers.formats.hdf5_files import locate, locate_raw, open_for_reading
from distpr.readers.formats.hdf5_writers import SWMR, writer_flags

Target = tuple[Path, str | None]
"""A file, and the path of an object in it. A file of raw pixels has none."""


def stored_with_links(
    path: Path, part: str | None, open_in: Callable[[Path, h5py.File, str | None], Stored]
) -> Stored:
    """Return what `open_in` finds in the open file, with the files that its links lead to.

    HDF5 opens those as it opened the first, so one SWMR writer among them sets the mode for all.
    """
    linked = linked_files(path)
    with open_for_reading(path, any(writer_flags(each) & SWMR for each in linked)) as file:
        return replace(open_in(path, file, part), linked=linked)


def linked_files(path: Path, name: str = "/") -> frozenset[Path]:
    """The files behind the external links, virtual datasets and raw storage at or below `name`."""
    seen: set[Target] = set()
    waiting: list[Target] = [(path, name)]
    while waiting:
        file, inner = waiting.pop()
        if (file.resolve(), inner) in seen:
            continue
        seen.add((file.resolve(), inner))
        if inner is not None:
            # What cannot be opened is reported where it is read, if it is needed at all.
            with suppress(OSError, KeyError, RuntimeError), open_for_reading(file) as opened:
                waiting += _targets(file, opened, inner)
    return frozenset(file for file, _ in seen) - {path.resolve()}


def _targets(path: Path, file: h5py.File, name: str) -> list[Target]:
    """What the object at `name` refers to. No link is followed here, so that none is passed by."""
    found, keys = file["/"], [key for key in name.split("/") if key not in ("", ".")]
    for number, key in enumerate(keys):
        link = found.get(key, getlink=True) if isinstance(found, h5py.Group) else None
        if not isinstance(link, h5py.HardLink):
            rest = keys[number + 1 :] if len(keys) < 64 else []  # A circle could grow without end.
            return list(_behind(path, found, link, rest))
        found = found[key]
    return list(_below(path, found, set()))


def _below(path: Path, found: Any, visited: set[Any]) -> Iterator[Target]:
    if isinstance(found, h5py.Dataset):
        yield from _storage(path, found)
    elif isinstance(found, h5py.Group) and found not in visited:
        visited.add(found)
        for key in found:
            with suppress(OSError, KeyError, RuntimeError, TypeError):
                if isinstance(link := found.get(key, getlink=True), h5py.HardLink):
                    yield from _below(path, found[key], visited)
                else:
                    yield from _behind(path, found, link, [])


def _behind(path: Path, group: h5py.Group, link: Any, rest: list[str]) -> Iterator[Target]:
    """Where a link in `group` leads, with the `rest` of a path after it."""
    if isinstance(link, h5py.SoftLink):
        start = [] if link.path.startswith("/") else [group.name]
        yield path, "/".join([*start, link.path, *rest])
    elif isinstance(link, h5py.ExternalLink) and (file := locate(path, link.filename)):
        yield file, "/".join([link.path, *rest])


def _storage(path: Path, dataset: h5py.Dataset) -> Iterator[Target]:
    """Where a dataset keeps its values, unless that is in itself."""
    for raw, *_ in dataset.external or ():
        if file := locate_raw(path, raw):
            yield file, None
    if not dataset.is_virtual:
        return
    layout = dataset.id.get_create_plist()
    for number in range(layout.get_virtual_count()):
        names = layout.get_virtual_filename(number), layout.get_virtual_dsetname(number)
        for block in count() if "%b" in names[0] else [0]:  # A pattern counts its files from 0.
            source, inner = (each.replace("%b", str(block)).replace("%%", "%") for each in names)
            if (file := locate(path, source)) is None:
                break
            yield file, inner
