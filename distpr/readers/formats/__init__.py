"""One reader for each file format. Each module has `open_stored(path, part) -> Stored`."""

import logging
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib import import_module
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import numpy as np

from distpr.errors import InputError, describe_shape, suggest
from distpr.schema.header import Header
from distpr.schema.stacks import Reader

FORMATS = {
    "hdf5": (".h5", ".hdf5", ".hdf", ".he5", ".nxs", ".nx"),
    "cxi": (".cxi",),
    "mat": (".mat",),
    "npy": (".npy",),
    "npz": (".npz",),
    "png": (".png",),
    "tiff": (".tif", ".tiff", ".btf", ".tf8", ".lsm", ".stk"),
    "fits": (".fits", ".fit", ".fts", ".fits.gz", ".fit.gz", ".fts.gz", ".fits.fz", ".fz"),
    "mrc": (".mrc", ".mrcs"),
    "nd2": (".nd2",),
    "czi": (".czi",),
    "lif": (".lif",),
    "fabio": (".edf", ".edf.gz", ".cbf"),
    "spe": (".spe",),
    "jpeg": (".jpg", ".jpeg"),
    "text": (".txt", ".csv", ".tsv", ".dat", ".prn", ".asc"),
}
"""For each reader's module, the suffixes of its files."""

SIGNATURES = {
    "hdf5": (b"\x89HDF\r\n",),
    "npy": (b"\x93NUMPY",),
    "png": (b"\x89PNG\r\n",),
    "tiff": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "fits": (b"SIMPLE  =",),
    "jpeg": (b"\xff\xd8\xff",),
}
"""How files begin, for those whose suffix says nothing."""

MOST_DECODED_BYTES = 2 << 30
"""The largest array, or compressed page, that is decoded whole where it cannot be read in parts.
Every rank needs that much memory for it."""

JPEG_NOTE = (
    "JPEG has altered the values of {}: it drops fine fringes and faint light, and a camera may "
    "have bent the grey scale. Save TIFF or PNG without loss where you can."
)
"""The note on lossy compression, with `{}` for the array's name."""

STOPPED_EARLY = "the acquisition stopped early"

UNSUPPORTED = re.compile(
    r"not (yet )?(supported|implemented|registered|a known compression)|unsupported|unimplemented"
    r"|requires the|encrypted",
    re.IGNORECASE,
)
"""How libraries say that a file may be sound, but that they cannot decode it."""

Index = tuple[int, ...]
"""A place along each of the axes that come before y."""


@dataclass(frozen=True)
class Stored:
    """An array in a file. The reader holds the file open only while it reads.

    Attributes:
        reader: takes an integer for each axis before y, and a slice of rows.
        axes: their names, if the file gives any. One may follow "y" and "x".
        plane_axis: one that is taken for the planes in spite of its name, with `plane_note`.
        notes: what a user should know about it, with `{}` for its name.
        wavelengths: of each channel, in metres.
        missing: the planes that were never recorded or whose file is gone, each with the cause.
        own_mask: like `reader`, but true where the file marks a pixel as bad.
        holders: the file of each plane, where a set of files describes itself.
        linked: every other file that this one refers to, also for a mask or through a third.
        frame_files: those of them that hold its frames.
        parts: the names of all arrays in the file.
        part: the name of this one.
    """

    shape: tuple[int, ...]
    dtype: np.dtype
    reader: Reader
    axes: tuple[str, ...] = ()
    plane_axis: str | None = None
    plane_note: str = ""
    notes: tuple[str, ...] = ()
    header: Header = field(default_factory=Header)
    wavelengths: Sequence[float | None] = ()
    missing: Mapping[Index, str] = field(default_factory=dict)
    own_mask: Reader | None = None
    holders: Mapping[Index, Path] = field(default_factory=dict)
    linked: frozenset[Path] = frozenset()
    frame_files: frozenset[Path] = frozenset()
    parts: Sequence[str] = ()
    part: str | None = None


class SeveralArrays(InputError):
    """A file holds several arrays, the `parts`, and none was named."""

    parts: Sequence[str] = ()


def choose_part(file: str, part: str | None, candidates: Sequence[str]) -> str:
    """The named array of a file that can hold several, or else its only one."""
    if not candidates:
        raise InputError(f"{file} holds no image. Name a file with a 2-D or 3-D array.")
    if part is None and len(candidates) > 1:
        error = SeveralArrays(
            f"{file} holds several arrays: {', '.join(candidates[:20])}. "
            f"Name one, like '{file}:{candidates[0]}'."
        )
        error.parts = list(candidates)
        raise error
    if part is not None and part not in candidates:
        raise InputError(f"{file} has no array '{part}'. {suggest(part, candidates)}")
    return part or candidates[0]


def name_axes(letters: Sequence[str], **special: str) -> tuple[str, ...]:
    """Words for the letters that microscopy's libraries give to axes, some of them `special`."""
    words = {"X": "x", "Y": "y", "Z": "z", "T": "time", "C": "channel", "S": "colour"}
    words |= {"P": "position", "M": "tile", **special}
    return tuple(words.get(letter, f"axis{n}") for n, letter in enumerate(letters))


def require_decodable(file: str, shape: Sequence[int], itemsize: int) -> None:
    """Refuse an array that is too large to decode at once.

    Call it with the shape in the header, before decoding: a small file can claim any size.
    """
    if (size := math.prod(shape) * itemsize) > MOST_DECODED_BYTES:
        raise InputError(
            f"{file} holds {describe_shape(shape)} values, which each rank would have to decode at "
            f"once: {size / 2**30:,.1f} GiB, where the limit is {MOST_DECODED_BYTES >> 30}. "
            "Save it as HDF5, as .npy or uncompressed, which are read in parts."
        )


def import_extra(module: str, extra: str, path: Path) -> Any:
    """Import a library that only an extra of distpr installs, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"Reading {path.name} needs {module.partition('.')[0]} ({error}). Install it with: "
            f'pip install "distpr[{extra}]"'
        ) from None


@contextmanager
def refusing_logged_errors(library: str) -> Iterator[None]:
    """Raise a `ValueError` at the end of the block if a library has logged an error in it.

    Some libraries only log that a file is broken, and carry on with the part that they have.
    """
    logger, complaints = logging.getLogger(library), BufferingHandler(10_000)

    def errors() -> list[str]:
        return [each.getMessage() for each in complaints.buffer if each.levelno >= logging.ERROR]

    logger.addHandler(complaints)
    try:
        yield
    except Exception as error:  # It may only follow from what was logged.
        if said := list(filter(UNSUPPORTED.search, errors())):
            raise ValueError(said[0]) from error
        raise
    finally:
        logger.removeHandler(complaints)
    if errors():
        raise ValueError(next(filter(UNSUPPORTED.search, errors()), "some of its data is missing"))
