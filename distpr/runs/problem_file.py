"""Reading a problem file, and writing a problem's resolved keys as one."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from distpr.errors import InputError, describe_shape, suggest
from distpr.optics.units import Defocus, format_length
from distpr.readers.arrays import (
    format_of,
    is_array_file,
    missing_file,
    open_array,
    open_field,
    open_mask,
    split_part,
)
from distpr.readers.formats.text import decode_text
from distpr.results.names import legible
from distpr.runs.kinds import KINDS, problem_class
from distpr.schema.keys import IS_A_LENGTH, NAMES_A_FILE, Keys
from distpr.schema.problem import Problem
from distpr.schema.settings import Settings
from distpr.schema.stacks import Stack

WORDS = {"start": ("flat", "random"), "aperture": ("circle",), "support": ("auto",)}
"""Text that names no file, although its key otherwise does."""

_NUMBER = re.compile(r"[-+]?\d+\.?\d*")
_KEYS = re.compile(r"^\s*(\[\s*(images|optics|solver)\s*\]|images\s*[.=]|kind\s*=)", re.I | re.M)


def load(path: str | os.PathLike[str], changes: Mapping[str, Any] | None = None) -> Problem:
    """Read a problem from a TOML file, or make one for a file of images.

    Paths in the file start at its folder, and those in `changes` at the working directory.

    Args:
        path: a problem file, or images that `changes` describes.
        changes: maps `"section.key"` to a value that replaces the file's, or to None to remove it.
            `"section.key.name"` does so within a key's table.

    Returns:
        A `Wavefront`, `Diffraction` or `Holography`, whose `settings` hold the file's `[solver]`.

    Raises:
        InputError: if a file cannot be read, or a key is unknown, missing or wrong.
    """
    path, changes = Path(path), {key.lower(): value for key, value in (changes or {}).items()}
    if _holds_images(path) and (changes or not path.is_dir() or _has_no_problem_file(path)):
        source, written, changes = None, {}, {"images.path": path, **changes}
    else:
        source, written = path.absolute(), _flatten(_read_toml(path))
    changes = _into_tables(changes, written)
    values = {key: value for key, value in (written | changes).items() if value is not None}

    name = str(values.pop("kind", "wavefront")).strip().lower()
    if name not in KINDS:
        raise InputError(f"There is no kind of problem '{name}'. {suggest(name, KINDS)}")
    kind = problem_class(name)
    known = {
        ".".join(place): (owner, argument)
        for owner in (kind, Settings)
        for argument, place in owner.places().items()
    }
    if unknown := [key for key in written | changes if key not in (*known, "kind")]:
        raise _unknown_key(unknown[0], [*known, "kind"])

    arguments: dict[type[Keys], dict[str, Any]] = {kind: {}, Settings: {}}
    for key, value in values.items():
        owner, argument = known[key]
        folder = Path() if key in changes else path.parent
        arguments[owner][argument] = open_if_named(owner, argument, value, folder)
    return kind(**arguments[kind], settings=Settings(**arguments[Settings]), source=source)


def _holds_images(path: Path) -> bool:
    """Whether a name stands for images. Any suffix that says little may hide a problem file."""
    if path.suffix.lower() == ".toml":
        return False
    if not path.is_file():
        file, part = split_part(str(path))
        return is_array_file(file) or Path(file).is_dir() or bool(part and Path(file).exists())
    if (module := format_of(path)) not in (None, "text"):
        return True
    try:
        with path.open("rb") as file_:
            text = decode_text(file_.read(1 << 16), "replace")  # The first 64 KiB tell.
    except OSError:
        return module is not None
    is_any_toml = module is None and "=" in text and "\0" not in text
    return not (is_any_toml or _KEYS.search(text))


def _has_no_problem_file(folder: Path) -> bool:
    return not any(folder.glob("*.toml"))


def _into_tables(changes: dict[str, Any], written: dict[str, Any]) -> dict[str, Any]:
    """Turn a change like `object.shrinkwrap.threshold` into one of the whole table."""
    whole = {key: value for key, value in changes.items() if key.count(".") < 2}
    for path, value in changes.items():
        if path.count(".") >= 2:
            section, name, entry = path.split(".", 2)
            key = f"{section}.{name}"
            earlier = (written | whole).get(key)
            if isinstance(earlier, Mapping) or value is not None:
                table = {**(earlier if isinstance(earlier, Mapping) else {}), entry: value}
                whole[key] = {each: at for each, at in table.items() if at is not None}
    return whole


def open_if_named(owner: type[Keys], argument: str, value: Any, folder: Path = Path()) -> Any:
    """The array that a key's value names, if it names one; otherwise the value."""
    if argument not in owner.model_fields or not owner.is_marked(argument, NAMES_A_FILE):
        return value
    if isinstance(value, str) and value.lower() in WORDS.get(argument, ()):
        return value
    if isinstance(value, str) and _NUMBER.fullmatch(value) and not (folder / value).exists():
        raise InputError(f'{argument} = "{value}" names a file. For a number, drop the quotes.')
    if isinstance(value, str | os.PathLike):
        if owner is Settings:
            return open_field(value, folder)
        return open_mask(value, folder) if argument == "mask" else open_array(value, folder)
    if isinstance(value, list) and all(isinstance(each, str | os.PathLike) for each in value):
        return open_array(value, folder)
    return value


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(1 << 24)  # 16 MiB: a huge file named by mistake is not loaded.
        return tomllib.loads(re.sub(r"\r\n?", "\n", decode_text(content)))
    except FileNotFoundError:
        raise missing_file(path) from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Name a problem file.") from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text. Save the problem file as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Text and lengths need straight quotes, "
            'like wavelength = "520 nm".'
        ) from None


def _flatten(document: Mapping[str, Any]) -> dict[str, Any]:
    """Return a document's values by their lower-case `section.key`."""
    flat: dict[str, Any] = {}
    for section, content in document.items():
        if isinstance(content, dict):
            flat |= {f"{section}.{key}".lower(): value for key, value in content.items()}
        else:
            flat[section.lower()] = content
    return flat


def _unknown_key(key: str, known: list[str]) -> InputError:
    """Return the error for an unknown key, with the one that was probably meant."""
    section, _, name = key.rpartition(".")
    misplaced = [each for each in known if each.rpartition(".")[2] == name]
    siblings = [each.partition(".")[2] for each in known if each.startswith(f"{section}.")]
    if misplaced:
        hint = f"Did you mean '{misplaced[0]}'?"
    else:
        hint = suggest(name, siblings) if siblings else suggest(key, known)
    return InputError(f"There is no key '{key}'. {hint}")


def resolved_text(problem: Problem, settings: Settings, estimates: Mapping[str, Any]) -> str:
    """Return every key in force as TOML: a problem file, if all arrays came from files."""
    import tomli_w

    document: dict[str, Any] = {"kind": problem.kind}
    for keys in (problem, settings):
        for argument, (section, key) in keys.places().items():
            value = estimates.get(argument, getattr(keys, argument))
            if value is not None:
                is_length = keys.is_marked(argument, IS_A_LENGTH)
                document.setdefault(section, {})[key] = _plain(value, is_length)
    return tomli_w.dumps(document)


def _plain(value: Any, is_length: bool = False) -> Any:
    """Convert a key's value into the types that TOML can hold."""
    if isinstance(value, Stack):
        return _plain(value.origin or f"<an array of {describe_shape(value.shape)}>")
    if isinstance(value, str):
        return legible(value)
    if isinstance(value, list | tuple):
        return [_plain(each, is_length) for each in value]
    if isinstance(value, dict):
        return {name: _plain(each, is_length) for name, each in value.items() if each is not None}
    if isinstance(value, Defocus):
        return str(value)
    if hasattr(value, "__dataclass_fields__"):
        return {name: _plain(each) for name, each in vars(value).items() if each is not None}
    return format_length(value) if is_length else value
