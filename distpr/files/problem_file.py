"""Reading a problem file, and writing a problem's resolved keys as one."""

import codecs
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from distpr.errors import InputError, describe_shape, suggest
from distpr.files.arrays import is_array_file, missing_file, open_array, open_field
from distpr.files.kinds import KINDS
from distpr.optics.units import Defocus, format_length
from distpr.schema.keys import IS_A_LENGTH, NAMES_A_FILE, Keys
from distpr.schema.problem import Problem
from distpr.schema.settings import Settings
from distpr.schema.stacks import Stack

WORDS = {"start": ("flat", "random"), "aperture": ("circle",), "support": ("auto",)}
"""Text that names no file, although its key otherwise does."""

_NUMBER = re.compile(r"[-+]?\d+\.?\d*")


def load(path: str | os.PathLike[str], changes: Mapping[str, Any] | None = None) -> Problem:
    """The problem in a TOML file, or the one for a file of images that `changes` describes.

    `changes` maps `"section.key"` to a value that replaces the file's, or to None to remove it.
    Paths in the file start at its folder, and those in `changes` at the working directory.
    """
    path, changes = Path(path), {key.lower(): value for key, value in (changes or {}).items()}
    if is_array_file(str(path)) or (path.is_dir() and changes):
        source, written, changes = None, {}, {"images.path": path, **changes}
    else:
        source, written = path.absolute(), _flatten(_read_toml(path))
    values = {key: value for key, value in (written | changes).items() if value is not None}

    name = str(values.pop("kind", "wavefront")).strip().lower()
    if name not in KINDS:
        raise InputError(f"There is no kind of problem '{name}'. {suggest(name, KINDS)}")
    known = {
        ".".join(place): (owner, argument)
        for owner in (KINDS[name], Settings)
        for argument, place in owner.places().items()
    }
    if unknown := [key for key in written | changes if key not in (*known, "kind")]:
        raise _unknown_key(unknown[0], [*known, "kind"])

    arguments: dict[type[Keys], dict[str, Any]] = {KINDS[name]: {}, Settings: {}}
    for key, value in values.items():
        owner, argument = known[key]
        folder = Path() if key in changes else path.parent
        arguments[owner][argument] = open_if_named(owner, argument, value, folder)
    return KINDS[name](
        **arguments[KINDS[name]], settings=Settings(**arguments[Settings]), source=source
    )


def open_if_named(owner: type[Keys], argument: str, value: Any, folder: Path = Path()) -> Any:
    """The array that a key's value names, if it names one; otherwise the value."""
    if argument not in owner.model_fields or not owner.is_marked(argument, NAMES_A_FILE):
        return value
    if isinstance(value, str) and value.lower() in WORDS.get(argument, ()):
        return value
    if isinstance(value, str) and _NUMBER.fullmatch(value) and not (folder / value).exists():
        raise InputError(f'{argument} = "{value}" names a file. For a number, drop the quotes.')
    if isinstance(value, str | os.PathLike):
        return (open_field if owner is Settings else open_array)(value, folder)
    if isinstance(value, list) and all(isinstance(each, str | os.PathLike) for each in value):
        return open_array(value, folder)
    return value


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(1 << 24)
        wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return tomllib.loads(content.decode("utf-16" if wide else "utf-8-sig"))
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
    flat: dict[str, Any] = {}
    for section, content in document.items():
        if isinstance(content, dict):
            flat |= {f"{section}.{key}".lower(): value for key, value in content.items()}
        else:
            flat[section.lower()] = content
    return flat


def _unknown_key(key: str, known: list[str]) -> InputError:
    section, _, name = key.rpartition(".")
    misplaced = [each for each in known if each.rpartition(".")[2] == name]
    siblings = [each.partition(".")[2] for each in known if each.startswith(f"{section}.")]
    if misplaced:
        hint = f"Did you mean '{misplaced[0]}'?"
    else:
        hint = suggest(name, siblings) if siblings else suggest(key, known)
    return InputError(f"There is no key '{key}'. {hint}")


def resolved_text(problem: Problem, settings: Settings, estimates: Mapping[str, Any]) -> str:
    """Every key in force. Where all arrays came from files, this is a problem file."""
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
    if isinstance(value, Stack):
        return value.origin or f"<an array of {describe_shape(value.shape)}>"
    if isinstance(value, list | tuple):
        return [_plain(each, is_length) for each in value]
    if isinstance(value, dict):
        return {name: _plain(each, is_length) for name, each in value.items()}
    if isinstance(value, Defocus):
        return str(value)
    if hasattr(value, "__dataclass_fields__"):
        return {name: _plain(each) for name, each in vars(value).items()}
    return format_length(value) if is_length else value
