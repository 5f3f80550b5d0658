"""Opening the arrays that a problem names: by a path, `path:part`, a glob, a folder or a list."""

import glob
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import numpy as np

from distpr.errors import InputError, nearest
from distpr.files.formats import FORMATS, SIDECARS, Stored
from distpr.schema.stacks import Stack

Name = str | os.PathLike[str]

_SUFFIXES = {suffix: module for module, suffixes in FORMATS.items() for suffix in suffixes}
_WITH_PART = re.compile(f"(.*(?:{'|'.join(map(re.escape, _SUFFIXES))})):(.+)", re.IGNORECASE)


def open_array(name: Name | Sequence[Name], folder: Name = ".") -> Stack:
    """An array on disk, of which each rank will read only its own rows.

    `name` is as in a problem file: `"stack.tif"`, `"scan.h5:/data"`, `"frame*.fits:SCI"`, a list.
    """
    names = [name] if isinstance(name, str | os.PathLike) else name
    found = [each for text in names for each in _expand(os.fspath(text), Path(folder))]
    if not found:
        raise InputError("An empty list names no array. List at least one file.")
    origins = [f"{path.absolute()}{f':{part}' if part else ''}" for path, part in found]
    stack = Stack.join([_open_one(path, part) for path, part in found])
    return stack.named_by(origins if len(origins) > 1 else origins[0])


def open_field(name: Name, folder: Name = ".") -> Stack:
    """Like `open_array`, but a result file stands for its field."""
    file, part = split_part(os.fspath(name))
    path = Path(folder) / file
    if part is None and path.is_file() and path.name.lower().endswith((*FORMATS["hdf5"], ".cxi")):
        from distpr.files.formats.hdf5 import open_for_reading

        with _reading(path), open_for_reading(path) as stored:
            name = next(
                (f"{file}:{key}" for key in ("/field", "/best/field") if key in stored), name
            )
    return open_array(name, folder)


def is_array_file(name: str) -> bool:
    return split_part(name)[0].lower().endswith(tuple(_SUFFIXES))


def split_part(text: str) -> tuple[str, str | None]:
    match = _WITH_PART.fullmatch(text)
    return (match[1], match[2]) if match else (text, None)


def _expand(text: str, folder: Path) -> list[tuple[Path, str | None]]:
    pattern, part = split_part(text)
    pattern = os.path.expanduser(pattern)  # noqa: PTH111 (Path.expanduser raises for "~x")
    path = folder / pattern
    if path.is_dir():
        return [(each, part) for each in _frames_in(path)]
    if path.exists():
        return [(path, part)]
    if matches := glob.glob(pattern, root_dir=folder):  # noqa: PTH207 (Path.glob refuses "/...")
        return [(folder / match, part) for match in sorted(matches, key=_natural_order)]
    raise missing_file(path)


def _frames_in(folder: Path) -> list[Path]:
    """Hidden files are the droppings of file managers."""
    files = [each for each in folder.iterdir() if is_array_file(each.name) and each.name[0] != "."]
    for suffixes in reversed(SIDECARS):
        files = [each for each in files if each.suffix.lower() not in suffixes] or files
    kinds = sorted({each.suffix.lower() for each in files})
    if len(kinds) != 1:
        found = f"files of several kinds, {', '.join(kinds)}" if kinds else "no image"
        example = folder / f"*{(kinds or ['.tif'])[0]}"
        raise InputError(f"The folder {folder} holds {found}. Name its frames, like '{example}'.")
    return sorted(files, key=lambda each: _natural_order(each.name))


def missing_file(path: Path) -> InputError:
    match = nearest(path.name, (each.name for each in path.parent.glob("*")))
    hint = f"Did you mean '{match}'?" if match else "Check its name and its folder."
    return InputError(f"There is no file {path}. {hint}")


def _natural_order(name: str) -> list[str | int]:
    return [int(each) if each.isdecimal() else each.lower() for each in re.split(r"(\d+)", name)]


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    """Each library has its own ways to fail on a damaged file."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except (PermissionError, IsADirectoryError) as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Name a readable file.") from error
    except Exception as error:
        raise InputError(
            f"Cannot read {path} ({' '.join(str(error).split())}). It is truncated, damaged or not "
            "what its name says: copy or export it again."
        ) from error


def _open_one(path: Path, part: str | None) -> Stack:
    module = next(
        (m for suffix, m in _SUFFIXES.items() if path.name.lower().endswith(suffix)), None
    )
    if module is None:
        raise InputError(f"The format of {path} is unknown. Use one of {', '.join(_SUFFIXES)}.")
    with _reading(path):
        stored: Stored = import_module(f"distpr.files.formats.{module}").open_stored(
            path.absolute(), part
        )

    def read(index: tuple[int | slice, ...]) -> np.ndarray:
        with _reading(path):
            return stored.reader(index)

    name = f"{path.name}:{part}" if part else path.name
    return replace(Stack.wrap(name, stored.shape, stored.dtype, read), notes=stored.notes)
