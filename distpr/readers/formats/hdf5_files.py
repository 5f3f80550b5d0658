"""Opening HDF5 files, finding the datasets that they hold or link to, and reading those."""

import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from distpr.errors import InputError
from distpr.readers.formats.decoded import LEAST_KEPT, in_blocks
from distpr.readers.formats.hdf5_writers import HAS_WRITER, SWMR, has_writer, writer_flags
from distpr.schema.stacks import Reader

MOST_LINKS = 16
"""How many links HDF5 follows in a row. They could form a circle."""


def open_for_reading(path: Path, swmr: bool = False) -> h5py.File:
    """Open an HDF5 file without a lock, unless this process already holds one on it.

    Many shared file systems refuse locks. HDF5's cache of chunks is off, as it would only add a
    copy: `decoded` keeps what is worth keeping.

    It is opened as a reader of SWMR only if asked, or if such a writer has it: in that mode HDF5
    does not notice a truncated file.
    """
    try:
        return h5py.File(path, "r", locking=False, rdcc_nbytes=0, swmr=swmr)
    except OSError as error:
        # A process must open a file in the same mode each time.
        if not swmr and (writer_flags(path) & SWMR or "SWMR read access" in str(error)):
            return open_for_reading(path, swmr=True)
        return h5py.File(path, "r")


def reads_swmr(found: Any) -> bool:
    """Whether the file of a group or a dataset was opened as a reader of SWMR."""
    return bool(found.file.id.get_intent() & h5py.h5f.ACC_SWMR_READ)


_open_datasets: ContextVar[dict[tuple[Path, str], h5py.Dataset] | None] = ContextVar(
    "open datasets", default=None
)


@contextmanager
def keeping_files_open() -> Iterator[None]:
    """Within this, the last few datasets stay open, because opening costs as much as a read.

    Otherwise each read closes its file again, so that the user is free to rewrite it.
    """
    datasets: dict[tuple[Path, str], h5py.Dataset] = {}
    token = _open_datasets.set(datasets)
    try:
        yield
    finally:
        _open_datasets.reset(token)
        datasets.clear()  # A file closes with the last of its objects.


@contextmanager
def _dataset(path: Path, name: str, swmr: bool, raw_folder: Path | None) -> Iterator[h5py.Dataset]:
    """Yield an open dataset, which stays open afterwards within `keeping_files_open`.

    `raw_folder` is where its files of raw pixels lie, if HDF5 would not find them.
    """
    if raw_folder:
        access = h5py.h5p.create(h5py.h5p.DATASET_ACCESS)
        access.set_efile_prefix(os.fsencode(raw_folder))
        with open_for_reading(path, swmr) as file:
            yield h5py.Dataset(h5py.h5d.open(file.id, name.encode(), access))
        return
    if (kept := _open_datasets.get()) is None:
        with open_for_reading(path, swmr) as file:
            yield file[name]
        return
    if (path, name) not in kept:
        if len(kept) >= LEAST_KEPT:
            del kept[next(iter(kept))]
        kept[path, name] = open_for_reading(path, swmr)[name]
    yield kept[path, name]


def member(group: h5py.Group, name: str) -> Any:
    """Return a dataset or a group; None if there is none, or if a link to it is broken."""
    try:
        return group.get(name)
    except (OSError, RuntimeError):
        return None


def walk(
    group: h5py.Group, name: str = "", above: tuple[Any, ...] = ()
) -> Iterator[tuple[str, Any]]:
    """Yield the path and the object of every dataset below a group, also through links.

    A broken link to another file, or to a mask, gives None. `name` is the group's own path, and
    `above` holds its ancestors, so that circular links end.
    """
    for key in group:
        path, found = f"{name}/{key}", member(group, key)
        if isinstance(found, h5py.Group):
            if found != group and found not in above:
                yield from walk(found, path, (*above, group))
        elif (
            found is not None
            or "mask" in str(key)
            or isinstance(group.get(key, getlink=True), h5py.ExternalLink)
        ):
            yield path, found


def broken_link(file: h5py.File, name: str, depth: int = 0) -> str | None:
    """Why a path leads nowhere, if a link to another file is the cause."""
    group = file
    for key in name.strip("/").split("/"):
        link = group.get(key, getlink=True) if isinstance(group, h5py.Group) else None
        if link is None:
            return None
        if (found := member(group, key)) is None:
            if isinstance(link, h5py.ExternalLink):
                return why_absent(Path(group.file.filename), link.filename, link.path, depth)
            if not isinstance(link, h5py.SoftLink):
                return None
            target = link.path if link.path.startswith("/") else f"{group.name}/{link.path}"
            return broken_link(group.file, target, depth + 1) if depth < MOST_LINKS else None
        group = found
    return None


def locate(parent: Path, name: str) -> Path | None:
    """The file that `parent` refers to by `name`, sought where HDF5 seeks it."""
    if name == ".":
        return parent
    relative = Path(name).name if Path(name).is_absolute() else name
    folders = [*_prefixes("HDF5_VDS_PREFIX", parent), *_prefixes("HDF5_EXT_PREFIX", parent)]
    folders += [parent.parent, Path(), parent.resolve().parent]
    as_named = [Path(name)] if relative != name else []
    places = as_named + [folder / relative for folder in folders]
    return _first_file(places)


def locate_raw(parent: Path, name: str) -> Path | None:
    """The file of raw pixels that `parent` refers to: beside it, or else where HDF5 seeks it."""
    folders = _prefixes("HDF5_EXTFILE_PREFIX", parent) or [parent.parent, Path()]
    return _first_file([folder / name for folder in folders])


def _prefixes(variable: str, parent: Path) -> list[Path]:
    folders = os.environ.get(variable, "").replace("${ORIGIN}", str(parent.parent))
    return [Path(each) for each in folders.split(os.pathsep) if each]


def _first_file(places: list[Path]) -> Path | None:
    """The first that exists; or else one whose folder is closed to this user."""
    closed = None
    for place in places:
        try:
            if stat.S_ISREG(place.stat().st_mode):
                return place.absolute()
        except OSError as error:
            closed = closed or (place.absolute() if isinstance(error, PermissionError) else None)
    return closed


def why_absent(parent: Path, file: str, dataset: str, depth: int = 0) -> str:
    """Say why a dataset that `parent` refers to in another file cannot be read."""
    if (path := locate(parent, file)) is None:
        return f"there is no file {file}"
    try:
        path.open("rb").close()
    except OSError as error:
        return f"{file} cannot be opened ({error.strerror})"
    if has_writer(path):
        return HAS_WRITER.format(file)
    try:
        with open_for_reading(path) as opened:
            further = broken_link(opened, dataset, depth + 1) if depth < MOST_LINKS else None
            return further or f"{file} has no {dataset}"
    except (OSError, RuntimeError):
        return f"{file} is damaged"


def text_of(value: Any) -> str:
    """Return the text in an attribute or a small dataset, in whatever form it was stored."""
    if isinstance(value, h5py.Dataset):
        value = value[()] if value.size == 1 else None
    if isinstance(value, np.ndarray):
        return ":".join(map(text_of, value.ravel()))
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip("\0 ")
    return "" if value is None else str(value).strip()


def compressed_chunks(dataset: h5py.Dataset) -> tuple[int, ...] | None:
    """Return the shape of a compressed dataset's chunks, or None, and load its filters.

    Detectors write Bitshuffle, LZ4, Blosc or Zstandard, which HDF5 itself lacks.
    """
    layout = dataset.id.get_create_plist()
    for number in (layout.get_filter(n)[0] for n in range(layout.get_nfilters())):
        if not h5py.h5z.filter_avail(number):
            import hdf5plugin  # noqa: F401
        if not h5py.h5z.filter_avail(number):
            raise InputError(
                f"{Path(dataset.file.filename).name} is compressed with HDF5 filter {number}, "
                "which is not installed. Set HDF5_PLUGIN_PATH to its folder, or save the data "
                "without it."
            )
    return dataset.chunks if layout.get_nfilters() else None


def _raw_folder(dataset: h5py.Dataset) -> Path | None:
    """Check a dataset's files of raw pixels. Return its own folder if they lie there.

    HDF5 seeks them only in the working folder, and reads zeros beyond their ends.
    """
    parent, left, is_beside = Path(dataset.file.filename).absolute(), dataset.nbytes, False
    for name, offset, room in dataset.external or ():
        if not (size := min(room, left)):
            break
        path = locate_raw(parent, name)
        if path is None or path.stat().st_size < offset + size:
            raise InputError(
                f"{parent.name} keeps its pixels in {name}, which "
                f"{'stops early' if path else 'is not there'}. Restore it beside {parent.name}."
            )
        path.open("rb").close()
        left, is_beside = left - size, is_beside or path == parent.parent / name
    return parent.parent if is_beside else None


def dataset_reader(
    path: Path, name: str, dataset: h5py.Dataset, chunks: tuple[int, ...] | None, order: list[int]
) -> Reader:
    """Return a reader of the dataset with its axes in `order`, whose last two are y and x."""
    shape = [dataset.shape[axis] for axis in order]
    block = [chunks[axis] if chunks else 1 for axis in order[:-1]]
    if order != sorted(order):  # Rows then lie scattered over all of a plane.
        block[-1] = shape[-2]
    if order[:-2] != list(range(len(order) - 2)):  # And planes over all of the dataset.
        block = shape[:-1]

    swmr, opened_shape, raw_folder = reads_swmr(dataset), dataset.shape, _raw_folder(dataset)

    def fetch(spans: tuple[slice, ...]) -> np.ndarray:
        by_axis = dict(zip(order, [*spans, slice(None)], strict=True))
        with _dataset(path, name, swmr, raw_folder) as stored:
            if swmr and stored.shape != opened_shape:  # Ranks would not agree on the planes.
                raise InputError(
                    f"A writer has {path.name} open, and is still adding to it. Wait until the "
                    "scan has ended."
                )
            return stored[tuple(by_axis[axis] for axis in sorted(order))].transpose(order)

    itemsize = dataset.dtype.itemsize
    return in_blocks(path, (name, *order), fetch, shape=shape, chunks=block, itemsize=itemsize)
