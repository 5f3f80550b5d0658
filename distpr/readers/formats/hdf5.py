"""HDF5 and NeXus. A part is the path of a dataset, or of a group of numbered links to frames."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from distpr.errors import InputError, describe_shape
from distpr.readers.formats import Stored, choose_part, nexus, require_decodable
from distpr.readers.formats.hdf5_files import (
    broken_link,
    compressed_chunks,
    dataset_reader,
    member,
    open_for_reading,
    reads_swmr,
    text_of,
    walk,
)
from distpr.readers.formats.hdf5_gaps import outside_masked, with_named_gaps
from distpr.readers.formats.hdf5_links import linked_files, stored_with_links
from distpr.readers.formats.hdf5_virtual import find_sources
from distpr.readers.formats.hdf5_writers import HAS_WRITER, WAIT, has_writer
from distpr.readers.formats.own_masks import also_masking, flagged, numbers_in
from distpr.schema.header import Header
from distpr.schema.stacks import Reader

__all__ = ["images_in", "open_dataset", "open_for_reading", "open_stored"]

UNFINISHED = "A writer has {} open, or never closed it. The planes that it has flushed were read."


def open_stored(path: Path, part: str | None) -> Stored:
    return stored_with_links(path, part, open_in)


def open_in(path: Path, file: h5py.File, part: str | None) -> Stored:
    """Like `open_stored`, in a file that is open, and without the list of linked files."""
    name = _choose(path, file, part and "/" + part.strip("/"))
    if links := nexus.numbered_links(member(file, name)):
        names = [f"{name}/{link}" for link in links]
        stored = _join(path, file, names)
    else:
        names, stored = [name], _open_frames(path, file, name)
    if len(stored.shape) >= 2:
        stored = _with_instrument(stored, path, file, name)
    notes = (*stored.notes, UNFINISHED) if reads_swmr(file) else stored.notes
    return replace(
        stored,
        notes=tuple(dict.fromkeys(notes)),
        frame_files=frozenset().union(*(linked_files(path, each) for each in names)),
        part=name,
        parts=() if part else images_in(file),
    )


def images_in(file: h5py.File) -> list[str]:
    """Return the paths of a file's images: each once, however many links lead to it."""
    names: dict[Any, str] = {}
    for name, dataset in sorted(walk(file), key=lambda each: each[0].count("/")):
        if getattr(dataset, "ndim", 0) >= 2 or (dataset is None and broken_link(file, name)):
            group, _, key = name.rpartition("/")
            is_numbered = key.startswith("data_") and key in nexus.numbered_links(
                file[group or "/"]
            )
            if is_numbered and group:
                names.setdefault(group, group)
            else:
                names.setdefault(name if dataset is None else dataset, name)
    return sorted(names.values())


def _choose(path: Path, file: h5py.File, name: str | None) -> str:
    """Return the path to read: that named, or what NeXus calls the data, or the only image."""

    def is_data(name: str | None) -> bool:
        found = member(file, name) if name else None
        is_linked = name and (nexus.numbered_links(found) or broken_link(file, name))
        return bool(is_linked) or getattr(found, "ndim", 0) >= 2

    if name and (isinstance(member(file, name), h5py.Dataset) or is_data(name)):
        return name
    if name and isinstance(member(file, name), h5py.Group):
        signal = f"{name}/{text_of(file[name].attrs.get('signal'))}".rstrip("/")
        if is_data(signal):
            return signal
    default = nexus.default_signal(file)
    if name is None and default and is_data(default):
        return default
    candidates = images_in(file)
    if name is None:
        signals = [each for each in candidates if nexus.is_signal(file, each)]
        data = signals or [each for each in candidates if not nexus.is_calibration(each)]
        candidates = data if len(data) == 1 else candidates
    if (not candidates or (name and name not in candidates)) and has_writer(path):
        raise InputError(
            f"{path.name} has no {name or 'image'} yet: {HAS_WRITER.format('it')}. {WAIT}"
        )
    return choose_part(path.name, name, candidates)


def open_dataset(path: Path, file: h5py.File, name: str, axes: list[str] | None = None) -> Stored:
    """Open a dataset whose axes have the given names, or those of its attribute `axes`."""
    dataset = member(file, name)
    if not isinstance(dataset, h5py.Dataset):
        cause = broken_link(file, name) or "it leads nowhere"
        mend = WAIT if cause.startswith("a writer") else f"Restore it beside {path.name}."
        raise InputError(f"{path.name} links {name} to another file, but {cause}. {mend}")
    shape = dataset.shape or ()
    if len(shape) < 2 or 0 in shape:
        return Stored(shape, dataset.dtype, lambda index: np.empty(0))  # It will be refused.
    require_decodable(path.name, dataset.chunks or (), dataset.dtype.itemsize)
    names = axes or axis_names(dataset)
    order = list(range(len(shape)))
    if len(names) == len(shape) and names.count("y") == names.count("x") == 1:
        order.sort(key=lambda axis: {"y": 1, "x": 2}.get(names[axis], 0))
    else:
        names = []
    sources = find_sources(dataset, order) if dataset.is_virtual else None
    chunks = sources.chunks if sources else compressed_chunks(dataset)
    if reads_swmr(dataset):
        _require_chunks(dataset)
    stored = Stored(
        tuple(shape[axis] for axis in order),
        dataset.dtype,
        dataset_reader(path, name, dataset, chunks, order),
        axes=tuple(names[axis] for axis in order if names),
        notes=_unwritten_planes(dataset),
        missing=sources.missing() if sources else {},
        own_mask=sources.gaps if sources and sources.may_have_gaps else None,
    )
    return _unpacked(with_named_gaps(stored, dataset), dataset)


def _unpacked(stored: Stored, dataset: h5py.Dataset) -> Stored:
    """Return the values that netCDF's attributes `scale_factor` and `add_offset` stand for."""
    slope = next(iter(numbers_in(dataset.attrs.get("scale_factor"))), 1) or 1
    offset = next(iter(numbers_in(dataset.attrs.get("add_offset"))), 0)
    if (slope, offset) == (1, 0) or stored.dtype.kind not in "iuf":
        return stored
    note = f"Read {{}} as its attributes say: {offset:g} + {slope:g} times the stored number."
    return replace(
        stored,
        dtype=np.dtype(float),
        reader=lambda index: offset + slope * stored.reader(index).astype(float),
        notes=(*stored.notes, note),
    )


def _require_chunks(dataset: h5py.Dataset) -> None:
    """Refuse chunks beyond the end of the file, which a reader of SWMR takes for zeros."""
    ends, path = [0], Path(dataset.file.filename)
    if dataset.chunks and not dataset.is_virtual:
        dataset.id.chunk_iter(lambda chunk: ends.append(chunk.byte_offset + chunk.size))
    if max(ends) > path.stat().st_size:
        raise InputError(
            f"{path.name} ends before its last frame: {HAS_WRITER.format('it')}. Wait until it is "
            "closed, and copy it again if it is a copy."
        )


def _open_frames(path: Path, file: h5py.File, name: str) -> Stored:
    """Open a dataset. If it lies in another file, the masks beside it there count too."""
    stored, dataset = open_dataset(path, file, name), file[name]
    home = Path(dataset.file.filename)
    is_abroad = home.resolve() != path.resolve() and member(dataset.file, dataset.name) == dataset
    if not is_abroad or len(stored.shape) < 2 or nexus.is_calibration(name):
        return stored
    return _with_instrument(stored, home, dataset.file, dataset.name)


def axis_names(dataset: h5py.Dataset) -> list[str]:
    """Return the names in a dataset's attribute `axes`, like "translation:y:x".

    Only a CXI file promises that they mean it, so any other gives none, but for a colour picture.
    """
    if text_of(dataset.attrs.get("INTERLACE_MODE")) == "INTERLACE_PLANE" and dataset.ndim == 3:
        return ["colour", "y", "x"]
    is_cxi = "cxi_version" in dataset.file or dataset.file.filename.lower().endswith(".cxi")
    text = text_of(dataset.attrs.get("axes")).lower() if is_cxi else ""
    words = {"module_identifier": "module", "experiment_identifier": "shot"}
    return [words.get(name.strip(), name.strip()) for name in text.split(":") if text]


def _unwritten_planes(dataset: h5py.Dataset) -> tuple[str, ...]:
    """Return a note if a stack's last planes were never written.

    A writer that makes room for a whole scan, and is stopped, leaves the rest as fill values.
    """
    if dataset.ndim != 3 or not dataset.chunks or dataset.is_virtual:
        return ()
    starts: set[int] = set()
    dataset.id.chunk_iter(lambda chunk: starts.add(chunk.chunk_offset[0]))
    written = max(starts) + dataset.chunks[0] if starts else 0
    if not 0 < written < len(dataset):
        return ()
    note = (
        f"Only the first {written} planes of {{}} were ever written; the others read "
        f'{dataset.fillvalue}. If the scan was cut short, set images.planes = "0..{written - 1}".'
    )
    return (note,)


def _join(path: Path, file: h5py.File, names: list[str]) -> Stored:
    """Join the frames behind numbered links. A lost file counts as long as the first."""
    opened = {name: _open_frames(path, file, name) for name in names if member(file, name)}
    first = next(iter(opened.values()), None) or open_dataset(path, file, names[0])
    for name, each in opened.items():
        if each.shape[-2:] != first.shape[-2:] or len(each.shape) not in (2, 3):
            raise InputError(
                f"{path.name}:{name} is {describe_shape(each.shape)}, which does not continue "
                f"{describe_shape(first.shape)}. Name one dataset, like '{path.name}:{name}'."
            )
    parts = [opened.get(name, first) for name in names]
    starts = [0, *accumulate(each.shape[0] if len(each.shape) == 3 else 1 for each in parts)]
    missing: dict[tuple[int, ...], str] = {}
    for name, start, stop in zip(names, starts, starts[1:], strict=False):
        if name in opened:
            missing |= {(start + sum(n),): why for n, why in opened[name].missing.items()}
        else:
            cause = broken_link(file, name) or f"there is no {name}"
            missing |= {(plane,): cause for plane in range(start, stop)}

    def place(index: tuple[Any, ...]) -> tuple[Stored, tuple[Any, ...]]:
        plane, rows = index
        number = bisect_right(starts, plane) - 1
        return parts[number], (plane - starts[number], rows)[-len(parts[number].shape) + 1 :]

    def read(index: tuple[Any, ...]) -> np.ndarray:
        part, within = place(index)
        return part.reader(within)

    def read_mask(index: tuple[Any, ...]) -> np.ndarray:
        part, within = place(index)
        blank = np.broadcast_to(False, first.shape[-2:])
        return part.own_mask(within) if part.own_mask else blank[index[-1]]

    return Stored(
        (starts[-1], *first.shape[-2:]),
        np.result_type(*(each.dtype for each in parts)),
        read,
        notes=tuple(note for each in parts for note in each.notes if "ever written" not in note),
        missing=missing,
        own_mask=read_mask if any(each.own_mask for each in parts) else None,
    )


def _with_instrument(stored: Stored, path: Path, file: h5py.File, name: str) -> Stored:
    """Return the array with the mask and the calibration that its NeXus entry holds."""
    if nexus.is_calibration(name):
        note = "{} is a detector's map of calibration, by its name, and no recorded image."
        header = Header(mask_bits=nexus.BAD_BITS if nexus.is_mask(name) else None)
        return replace(stored, header=header, notes=(note,))
    entry = "/" + name.split("/")[1] if name.count("/") > 1 else ""
    datasets = dict(walk(file[entry or "/"], entry))
    detector = nexus.detector_of(datasets, file[name], stored.shape[-2:])
    masks = [each for each in datasets if nexus.is_mask(each)]
    own = [each for each in masks if detector is not None and each.startswith(f"{detector}/")]
    notes = list(stored.notes)
    for each in own:
        if is_bad := open_mask(path, file, each, nexus.BAD_BITS, stored.shape):
            stored = also_masking(stored, is_bad)
            notes.append(f"Left out the pixels that the file's own {each} marks.")
        else:
            notes.append(unused_mask(file, each, stored.shape))
    notes += [unused_mask(file, each, stored.shape) for each in masks[: 0 if own else 1]]
    return replace(
        outside_masked(stored, nexus.underload(datasets, detector)),
        header=nexus.read_header(datasets, detector),
        notes=tuple(notes),
    )


def open_mask(
    path: Path,
    file: h5py.File,
    name: str,
    bits: int,
    shape: tuple[int, ...],
    axes: Sequence[str] = (),
) -> Reader | None:
    """Return a reader that is true where the mask at `name` has any of the bits, if it fits.

    It takes an index of data of this `shape`, whose `axes` are given in the order of the file.
    """
    dataset = member(file, name)
    if not isinstance(dataset, h5py.Dataset) and not broken_link(file, name):
        return None
    mask = open_dataset(path, file, name)
    if mask.missing:
        cause = next(iter(mask.missing.values()))
        raise InputError(f"The mask {name} of {path.name} is incomplete: {cause}. Restore it.")
    # One that names no axes lies as the data does, or as an image, perhaps with a last axis of 1.
    layouts = [list(axes), [], [each for each in axes if each in ("y", "x")]]
    layouts = layouts if len(mask.shape) > 2 else layouts[1:]
    layouts += [[*[""] * (len(mask.shape) - 2), *layouts[-1]]]
    layouts += [["y", "x", ""]] if mask.shape[2:] == (1,) else []
    for names in [[]] if mask.axes else layouts:
        if is_bad := flagged(open_dataset(path, file, name, names), bits, shape):
            return is_bad
    return None


def unused_mask(file: h5py.File, name: str, shape: tuple[int, ...]) -> str:
    """The note on a mask that was not applied to data of this `shape`."""
    found = getattr(member(file, name), "shape", None)
    why = (
        f"is ({describe_shape(found)}) beside images of ({describe_shape(shape)})"
        if found is not None
        else f"cannot be read ({broken_link(file, name) or 'it is no array'})"
    )
    return (
        f"{name} may not belong to {{}}, and was not used as a mask: it {why}. If pixels are bad, "
        "give images.mask."
    )
