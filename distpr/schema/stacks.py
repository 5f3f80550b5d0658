"""Arrays `[plane, y, x]` that are read a few rows at a time, wherever they are stored."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from distpr.errors import InputError, describe_shape
from distpr.parallel.distributed_array import RemoteReader, is_distarray
from distpr.parallel.slabs import as_slice, overlap
from distpr.schema.header import Header

Reader = Callable[[tuple[int | slice, ...]], np.ndarray]
"""Indexes the stored array, with integers for its leading axes and a slice for its rows."""
GAP, OTHER_COLOUR = 1, 2
"""The values of a file's own mask: for no measurement, and for one under a mosaic's other filter.
"""


@dataclass(frozen=True)
class Stack:
    """Planes of one shape, in memory or on disk.

    Attributes:
        name: what messages call the array.
        shape: `(planes, height, width)`.
        read_rows: takes a plane and a range of rows, and returns them `[y, x]` as stored.
        origin: how a problem file would name it.
        notes: what a user should know about its files, with `{}` for its name.
        files: their names, in the order of the planes.
        missing: the planes that were never recorded or whose file is gone, each with the cause.
        own_mask: nonzero where the file itself rules a pixel out: `GAP` or `OTHER_COLOUR`.
        remote: what must be exposed before it can be read, if it is spread over the ranks.
        sources: every file that it reads, also through links. No output may replace one.
    """

    name: str
    shape: tuple[int, int, int]
    is_complex: bool
    read_rows: Callable[[int, range], np.ndarray] = field(repr=False)
    origin: str | list[str] | None = None
    notes: tuple[str, ...] = field(default=(), repr=False)
    header: Header = field(default_factory=Header, repr=False)
    files: tuple[str, ...] = field(default=(), repr=False)
    missing: Mapping[int, str] = field(default_factory=dict, repr=False, compare=False)
    own_mask: "Stack | None" = field(default=None, repr=False)
    remote: RemoteReader | None = field(default=None, repr=False)
    sources: frozenset[Path] = field(default=frozenset(), repr=False, compare=False)

    @classmethod
    def wrap(cls, name: str, shape: Sequence[int], dtype: np.dtype, reader: Reader) -> "Stack":
        """View a stored array as planes. Leading axes of length one do not count."""
        leading = tuple(shape[:-2])
        if len(shape) < 2 or 0 in shape or sum(length > 1 for length in leading) > 1:
            raise InputError(
                f"{name} has the shape ({describe_shape(shape)}). Give one image [y, x] or a "
                "stack of them [plane, y, x]."
            )
        if dtype.kind not in "biufc":
            raise InputError(f"{name} holds values of type {dtype}. Give an array of numbers.")

        def read_rows(plane: int, rows: range) -> np.ndarray:
            return reader((*(plane if length > 1 else 0 for length in leading), as_slice(rows)))

        return cls(name, (max((1, *leading)), shape[-2], shape[-1]), dtype.kind == "c", read_rows)

    @classmethod
    def of(cls, array: Any, name: str) -> "Stack":
        """Wrap anything like a NumPy array. An HDF5 dataset or a memory map stays on disk."""
        if isinstance(array, Stack):
            return array
        if is_distarray(array):
            remote = RemoteReader(array, name)
            return replace(cls.wrap(name, remote.shape, remote.dtype, remote), remote=remote)
        sources = _files_behind(array)
        if isinstance(array, np.ma.MaskedArray):
            array = np.ma.filled(array * 1.0, np.nan)
        if not hasattr(array, "shape"):
            array = np.asarray(array)
        stack = cls.wrap(name, array.shape, np.dtype(array.dtype), array.__getitem__)
        return replace(stack, sources=sources)

    @classmethod
    def join(cls, stacks: Sequence["Stack"]) -> "Stack":
        """Return one stack with the planes of several, one after the other."""
        first = stacks[0]
        if len(stacks) == 1:
            return first
        for other in stacks:
            if other.frame != first.frame:
                raise InputError(
                    f"{other.name} is {describe_shape(other.frame)} pixels, but {first.name} is "
                    f"{describe_shape(first.frame)}. All planes must have one shape."
                )
        places = [(stack, plane) for stack in stacks for plane in range(len(stack))]
        header = Header.shared_by([stack.header for stack in stacks], list(map(len, stacks)))
        if len(places) > len(stacks):  # Nothing says how one file's planes lie to the next one's.
            header = replace(header, z_step=None, z_positions=None, centre=None)
        has_mask = any(stack.own_mask for stack in stacks)
        return cls(
            f"{first.name} to {stacks[-1].name}",
            (len(places), *first.frame),
            any(stack.is_complex for stack in stacks),
            lambda plane, rows: places[plane][0].read_rows(places[plane][1], rows),
            notes=tuple(dict.fromkeys(note for stack in stacks for note in stack.notes)),
            header=header,
            files=tuple(file for stack in stacks for file in stack.files),
            missing={
                number: stack.missing[plane]
                for number, (stack, plane) in enumerate(places)
                if plane in stack.missing
            },
            own_mask=cls.join([stack._mask_or_blank() for stack in stacks]) if has_mask else None,
            sources=frozenset().union(*(stack.sources for stack in stacks)),
        )

    def _mask_or_blank(self) -> "Stack":
        return self.own_mask or Stack.of(np.broadcast_to(False, self.shape), self.name)

    def __len__(self) -> int:
        return self.shape[0]

    @property
    def frame(self) -> tuple[int, int]:
        """The height and the width of a plane, in pixels."""
        return self.shape[1:]

    def named_by(self, origin: str | list[str]) -> "Stack":
        """Return a copy that knows how a problem file would name it."""
        return replace(self, origin=origin)

    def mapped(self, function: Callable[[np.ndarray], np.ndarray]) -> "Stack":
        """Return a stack that applies a real-valued function to the values as they are read."""

        def read_rows(plane: int, rows: range) -> np.ndarray:
            return function(self.read_rows(plane, rows))

        return replace(self, is_complex=False, read_rows=read_rows)

    def read(
        self, plane: int, rows: range, columns: range | None = None, *, fresh: bool = True
    ) -> np.ndarray:
        """Return some rows and columns `[y, x]` of a plane, in double precision.

        Pixels beyond the edges read as zero. A stack of one plane serves for every `plane`. Unless
        `fresh`, the array may be the stored one, and must not be altered.
        """
        height, width = self.frame
        columns = range(width) if columns is None else columns
        dtype = complex if self.is_complex else float
        held_rows, held_columns = overlap(rows, range(height)), overlap(columns, range(width))
        lies_inside = (held_rows, held_columns) == (rows, columns)
        if rows and columns and lies_inside:
            stored = self.read_rows(plane if len(self) > 1 else 0, rows)
            return np.array(stored[:, as_slice(columns)], dtype, order="C", copy=fresh or None)
        values = np.zeros((len(rows), len(columns)), dtype)
        if held_rows and held_columns:
            stored = self.read_rows(plane if len(self) > 1 else 0, held_rows)
            place = as_slice(held_rows, rows.start), as_slice(held_columns, columns.start)
            values[place] = stored[:, as_slice(held_columns)]
        return values

    def require_shape(self, frame: tuple[int, int], planes: set[int], other: str) -> None:
        """Refuse a stack that lacks this `frame`, or whose length is not among `planes`.

        `other` names, for the message, what it must match.
        """
        if self.frame != frame:
            raise InputError(
                f"{self.name} is {describe_shape(self.frame)} pixels, but must be "
                f"{describe_shape(frame)} to match {other}."
            )
        if len(self) not in planes:
            wanted = " or ".join(map(str, sorted(planes)))
            raise InputError(f"{self.name} has {len(self)} planes, but needs {wanted} for {other}.")


def _files_behind(array: Any) -> frozenset[Path]:
    """Return the files of an HDF5 dataset, of a memory map or a view of one, or of a list."""
    if isinstance(array, list | tuple):
        return frozenset().union(*(_files_behind(each) for each in array if hasattr(each, "shape")))
    if hasattr(array, "virtual_sources"):
        file = Path(array.file.filename).absolute()
        virtual = [each.file_name for each in array.virtual_sources()] if array.is_virtual else []
        raw = [Path(each[0]).absolute() for each in array.external or ()]
        return frozenset([file, *raw, *(file.parent / name for name in virtual if name != ".")])
    while isinstance(array, np.ndarray):
        if isinstance(array, np.memmap) and array.filename:
            return frozenset([Path(array.filename)])
        array = array.base
    return frozenset()


def centred(length: int, within: int) -> range:
    """Return the `length` indices about the optical axis, which is pixel `within // 2`."""
    start = within // 2 - length // 2
    return range(start, start + length)
