"""What a virtual dataset really holds. HDF5 reads whatever it cannot find as a fill value."""

from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from distpr.readers.formats import Index
from distpr.readers.formats.hdf5_files import (
    compressed_chunks,
    locate,
    member,
    open_for_reading,
    why_absent,
)

DEEPEST_NESTING = 8
"""How many virtual datasets are followed into one another. Their sources could form a circle."""


@dataclass(frozen=True)
class Sources:
    """The sources of a virtual dataset.

    Attributes:
        covers: for each source and each axis, which indices it fills.
        faults: for each source, why it cannot be read, or None.
        chunks: the shape of what their compression decodes at once.
    """

    shape: tuple[int, ...]
    covers: list[list[np.ndarray]]
    faults: list[str | None]
    chunks: tuple[int, ...] | None

    def missing(self) -> dict[Index, str]:
        """The planes that no source fills, or that need one which cannot be read."""
        missing = dict.fromkeys(np.ndindex(*self.shape[:-2]), "no source fills some planes")
        planes = [list(product(*map(np.flatnonzero, cover[:-2]))) for cover in self.covers]
        for index in {index for filled in planes for index in filled}:
            del missing[index]
        for filled, fault in zip(planes, self.faults, strict=True):
            if fault:
                missing |= dict.fromkeys(filled, fault)
        return missing

    @property
    def may_have_gaps(self) -> bool:
        """Whether some source fills only part of a plane."""
        return not all(cover[-2].all() and cover[-1].all() for cover in self.covers)

    def gaps(self, index: tuple[Any, ...]) -> np.ndarray:
        """True where no source fills some rows of a plane, as between a detector's modules."""
        *plane, rows = index
        filled = np.zeros((len(range(self.shape[-2])[rows]), self.shape[-1]), bool)
        for *leading, y, x in self.covers:
            if all(axis[n] for axis, n in zip(leading, plane, strict=True)):
                filled[np.ix_(y[rows], x)] = True
        return ~filled


def find_sources(dataset: h5py.Dataset, order: list[int], depth: int = 0) -> Sources:
    """Find and check a virtual dataset's sources, with its axes in the given `order`."""
    parent, covers, faults, chunks = Path(dataset.file.filename), [], [], None
    layout = dataset.id.get_create_plist()
    for number in range(layout.get_virtual_count()):
        cover = _selected(layout.get_virtual_vspace(number), dataset.shape)
        file, name = layout.get_virtual_filename(number), layout.get_virtual_dsetname(number)
        if "%b" in file + name:  # A pattern: the dataset then ends at the first file that is gone.
            file, name = file.replace("%b", "0"), name.replace("%b", "0")
            needed = None
        else:
            needed = _needed_extent(layout, number)
        fault, found = _check_source(parent, file.replace("%%", "%"), name, needed, depth)
        covers.append([cover[axis] for axis in order])
        faults.append(fault)
        chunks = chunks or (found and (*[1] * dataset.ndim, *found)[-dataset.ndim :])
    return Sources(tuple(dataset.shape[axis] for axis in order), covers, faults, chunks)


def _selected(space: Any, shape: tuple[int, ...]) -> list[np.ndarray]:
    """Return for each axis a mask of the indices that an HDF5 selection touches."""
    indices = [np.arange(size) for size in shape]
    if space.get_select_type() != h5py.h5s.SEL_HYPERSLABS:
        return [each >= 0 for each in indices]
    if not space.is_regular_hyperslab():
        bounds = zip(indices, *space.get_select_bounds(), strict=True)
        return [(n >= first) & (n <= last) for n, first, last in bounds]
    covers = []
    for n, *pattern in zip(indices, *space.get_regular_hyperslab(), strict=True):
        start, stride, repeats, block = (min(each, n.size + 1) for each in pattern)  # Unlimited.
        repeat = np.minimum((n - start) // stride, repeats - 1)
        covers.append((n >= start) & (n - start - repeat * stride < block))
    return covers


def _needed_extent(layout: Any, number: int) -> tuple[int, ...] | int | None:
    """The shape that a source must have at least; or its size, if all of it is taken."""
    try:
        space = layout.get_virtual_srcspace(number)
        if space.get_select_type() == h5py.h5s.SEL_ALL:
            return layout.get_virtual_vspace(number).get_select_npoints()
        last = space.get_select_bounds()[1]
    except (ValueError, RuntimeError):  # HDF5 gives no bounds for some selections.
        return None
    is_unlimited = max(last) >= 1 << 62
    return None if is_unlimited else tuple(each + 1 for each in last)


def _check_source(
    parent: Path, file: str, name: str, needed: tuple[int, ...] | int | None, depth: int
) -> tuple[str | None, tuple[int, ...] | None]:
    """Why a source cannot be read, if so; and its compressed chunks."""
    if (path := locate(parent, file)) is None or depth > DEEPEST_NESTING:
        return why_absent(parent, file, name), None
    try:
        opened = open_for_reading(path)
    except OSError:
        return why_absent(parent, file, name), None
    with opened:
        source = member(opened, name)
        if not isinstance(source, h5py.Dataset):
            return why_absent(parent, file, name), None
        held = source.size if isinstance(needed, int) else source.shape
        if needed and np.less(held, needed).any():
            return f"{file} stops early", None
        if not source.is_virtual:
            return None, compressed_chunks(source)
        inner = find_sources(source, list(range(source.ndim)), depth + 1)
        return next(filter(None, inner.faults), None), inner.chunks
