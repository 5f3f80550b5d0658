"""HDF5 and NeXus. A part is the path of a dataset, or of a group of numbered links to frames."""

from bisect import bisect_right
from collections.abc import Callable
from dataclasses import replace
from itertools import accumulate
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from distpr.errors import InputError, describe_shape
from distpr.files.formats import Stored, choose_part, nexus, require_decodable
from distpr.files.formats.hdf5_files import (
    broken_link,
    compressed_chunks,
    dataset_reader,
    member,
    open_for_reading,
    text_of,
    walk,
)
from distpr.files.formats.hdf5_virtual import find_sources
from distpr.schema.header import Header
from distpr.schema.stacks import Reader

__all__ = ["images_in", "open_dataset", "open_for_reading", "open_stored"]


def open_stored(path: Path, part: str | None) -> Stored:
    with open_for_reading(path) as file:
        name = _choose(path, file, part and "/" + part.strip("/"))
        if links := nexus.numbered_links(member(file, name)):
            stored = _join(path, file, [f"{name}/{link}" for link in links])
        else:
            stored = open_dataset(path, file, name)
        if len(stored.shape) >= 2:
            stored = _with_instrument(stored, path, file, name)
        return replace(stored, part=name, parts=() if part else images_in(file))


def images_in(file: h5py.File) -> list[str]:
    """Return the paths of a file's images: each once, however many links lead to it."""
    names: dict[Any, str] = {}
    for name, dataset in sorted(walk(file), key=lambda each: each[0].count("/")):
        if dataset is None or getattr(dataset, "ndim", 0) >= 2:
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
    return choose_part(path.name, name, candidates)


def open_dataset(path: Path, file: h5py.File, name: str, axes: list[str] | None = None) -> Stored:
    """Open a dataset whose axes have the given names, or those of its attribute `axes`."""
    dataset = member(file, name)
    if not isinstance(dataset, h5py.Dataset):
        raise InputError(
            f"{path.name} links {name} to another file, but {broken_link(file, name)}. "
            f"Restore it beside {path.name}."
        )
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
    files = {Path(dataset.file.filename), *(sources.files if sources else ())}
    return Stored(
        tuple(shape[axis] for axis in order),
        dataset.dtype,
        dataset_reader(path, name, dataset, chunks, order),
        axes=tuple(names[axis] for axis in order if names),
        notes=_unwritten_planes(dataset),
        missing=sources.missing() if sources else {},
        own_mask=sources.gaps if sources and sources.may_have_gaps else None,
        linked=frozenset(each.resolve() for each in files) - {path.resolve()},
    )


def axis_names(dataset: h5py.Dataset) -> list[str]:
    """Return the names in a dataset's attribute `axes`, like "translation:y:x".

    Only a CXI file promises that they mean it, so any other gives none.
    """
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
    opened = {name: open_dataset(path, file, name) for name in names if member(file, name)}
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

    def read(index: tuple[Any, ...]) -> np.ndarray:
        plane, rows = index
        number = bisect_right(starts, plane) - 1
        return parts[number].reader((plane - starts[number], rows)[-len(parts[number].shape) + 1 :])

    dtype = np.result_type(*(each.dtype for each in parts))
    linked = frozenset().union(*(each.linked for each in parts))
    return Stored((starts[-1], *first.shape[-2:]), dtype, read, missing=missing, linked=linked)


def _with_instrument(stored: Stored, path: Path, file: h5py.File, name: str) -> Stored:
    """Return the array with the mask and the calibration that its NeXus entry holds."""
    if nexus.is_calibration(name):
        note = "{} is a detector's map of calibration, by its name, and no recorded image."
        header = Header(mask_bits=nexus.BAD_BITS if nexus.is_mask(name) else None)
        return replace(stored, header=header, notes=(note,))
    entry = "/" + name.split("/")[1] if name.count("/") > 1 else ""
    datasets = dict(walk(file[entry or "/"], entry))
    detector = nexus.detector_of(datasets, file[name], stored.shape[-2:])
    names = [] if detector is None else nexus.masks_of(datasets, detector, stored.shape)
    masks = [flagged(open_dataset(path, file, each), nexus.BAD_BITS) for each in names]
    masks += [stored.own_mask] if stored.own_mask else []
    unused = [each for each in datasets if nexus.is_mask(each)] if not names else []
    notes = [f"Left out the pixels that the file's own {each} marks." for each in names]
    notes += [f"{each} may not belong to {{}}, and was not used as a mask." for each in unused[:1]]
    return replace(
        stored,
        header=nexus.read_header(datasets, detector),
        own_mask=any_of(masks) if masks else None,
        notes=(*stored.notes, *notes),
    )


def flagged(mask: Stored, bits: int) -> Reader:
    """Return a reader that is true where a mask has any of the bits.

    It takes an index of the data, which may have more axes than the mask.
    """
    axes = len(mask.shape) - 1
    return lambda index: mask.reader(index[-axes:]).astype(np.int64) & bits != 0


def any_of(masks: list[Reader]) -> Callable[[tuple[Any, ...]], np.ndarray]:
    """Return a reader that is true where any of the masks is."""
    return lambda index: np.logical_or.reduce([mask(index) for mask in masks])
