"""A result, in memory and as an HDF5 file."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from math import prod
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from distpr.errors import InputError, suggest
from distpr.parallel.communicator import Communicator
from distpr.parallel.distributed_array import as_distarray
from distpr.parallel.slabs import Slabs, as_slice, pieces, stream
from distpr.readers.arrays import missing_file
from distpr.readers.formats.hdf5 import open_for_reading
from distpr.results.atomic import require_writable
from distpr.results.cxi_entry import write_cxi_entry
from distpr.results.protection import data_behind, require_no_input
from distpr.results.slab_file import SlabFile, create_slab_file
from distpr.results.viewing import as_html
from distpr.version import __version__

if TYPE_CHECKING:
    from mpi4py import MPI

FORMAT_VERSION = 1
MAPS = ("field", "phase", "opd", "aperture", "support")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """What a solve found. An item that does not apply is None.

    It has every attribute of the result file, which the manual's page on results describes.

    Attributes:
        verdict: whether the answer may be used: "good", "fair" or "poor".
        advice: why, and what to do about it.
        error: the relative residual of the amplitudes, over all measured pixels.
        rms: of the wavefront, in radians, without piston and tilt.
        notes: what was estimated or left out.
        shape: of the whole maps.
    """

    kind: str
    method: str
    stop_reason: str
    iterations: int
    evaluations: int
    ffts: int
    ranks: int
    error: float
    seconds: float
    verdict: str
    advice: str
    settings: str
    read: str | None = None
    noise_error: float | None = None
    bright_error: float | None = None
    bright_noise_error: float | None = None
    chi_square: float | None = None
    redundancy: float | None = None
    oversampling: float | None = None
    resolution: float | None = None
    truth_error: float | None = None
    rms: float | None = None
    strehl: float | None = None
    phase_jumps: float | None = None
    wavelength: float | None = None
    sample: float | None = None

    notes: list[str]
    shape: tuple[int, ...]
    rows: range
    """The rows of the maps that are held here: all of them, unless `gather=False` was asked for."""
    arrays: dict[str, np.ndarray]
    """Every dataset of the result file, by its name there."""
    _is_writer: bool = True

    def __repr__(self) -> str:
        outcome = f"{self.verdict} fit, error {self.error:.3g} after {self.iterations} iterations"
        return f"<Result of {self.method}: {outcome} ({self.stop_reason})>"

    def _repr_html_(self) -> str:
        return as_html(self)

    @property
    def field(self) -> np.ndarray:
        """The complex field `[y, x]`, or `[z, y, x]` of a volume, in the data's units."""
        return self.arrays["field"]

    @property
    def phase(self) -> np.ndarray:
        """The field's unwrapped phase in radians; zero outside the aperture or the support."""
        return self.arrays["phase"]

    @property
    def opd(self) -> np.ndarray | None:
        """The optical path difference in metres, where the wavelength is known."""
        return self.arrays.get("opd")

    @property
    def zernike(self) -> np.ndarray | None:
        """Noll's Z1 to Z37 in radians RMS, so that Z11 is `zernike[10]`."""
        return self.arrays.get("zernike")

    @property
    def history(self) -> np.ndarray:
        """The error after each iteration."""
        return self.arrays["history/error"]

    def distributed(self, name: str = "field", comm: "MPI.Intracomm | None" = None) -> Any:
        """A map as mpi4py-fft's `DistArray`, split along its first axis.

        Every rank of the solve's `comm` makes the same call. After `gather=False`, no rank ever
        holds the whole map.
        """
        if name not in (maps := [each for each in MAPS if each in self.arrays]):
            raise InputError(f"This result has no map '{name}'. {suggest(name, maps)}")
        return as_distarray(self.arrays[name], self.rows, self.shape, comm)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the result file. Under MPI rank 0 writes, and on the others this does nothing."""
        if self.rows != range(self.shape[0]):
            raise InputError("This result holds only some of the rows. Pass output= to solve.")
        if self._is_writer:
            require_no_input(Path(path), data_behind(self.settings))
            require_writable(Path(path), overwrite=overwrite)
            with create_slab_file(Path(path), Communicator(), overwrite=overwrite) as file:
                write_result(self, file)


_NOT_ATTRIBUTES = ("notes", "shape", "rows", "arrays", "_is_writer")
_ATTRIBUTES = [each.name for each in fields(Result) if each.name not in _NOT_ATTRIBUTES]


def write_result(result: Result, file: SlabFile, group: str = "") -> None:
    """Write a result's attributes and arrays into a file, or into a `group` of it. Collective."""
    attributes = {name: getattr(result, name) for name in _ATTRIBUTES}
    stamp = {"format_version": FORMAT_VERSION, "distpr_version": __version__}
    given = {name: value for name, value in attributes.items() if value is not None}
    file.set_attributes(stamp | given | {"notes": "\n".join(result.notes)}, group or "/")
    for name, values in result.arrays.items():
        if name in MAPS:
            file.write_rows(f"{group}/{name}", result.shape, result.rows, values)
        else:
            file.write_table(f"{group}/{name}", values)
    if file.is_cxi:
        write_cxi_entry(file, f"{group}/field", result.shape, result.rows, result.arrays)


def whole_map(
    slab: np.ndarray, rows: range, shape: tuple[int, ...], comm: Communicator
) -> np.ndarray:
    """From each rank's rows, the whole array on every rank."""
    whole = np.zeros((shape[0], prod(shape[1:])), slab.dtype)
    for piece, values in stream(comm, slab.reshape(len(slab), whole.shape[1]), rows):
        whole[as_slice(piece)] = values
    for piece in pieces(range(len(whole)), whole.shape[1]):
        whole[as_slice(piece)] = comm.broadcast(whole[as_slice(piece)])
    return whole.reshape(shape)


def gathered(result: Result, comm: Communicator) -> Result:
    """The result with whole maps on every rank."""
    arrays = {
        name: whole_map(values, result.rows, result.shape, comm) if name in MAPS else values
        for name, values in result.arrays.items()
    }
    return replace(result, rows=range(result.shape[0]), arrays=arrays, _is_writer=comm.is_root)


def open_stored_file(path: Path, newest: int = FORMAT_VERSION) -> h5py.File:
    """Open a file that distpr wrote, and refuse a format version after `newest`."""
    if not path.exists():
        raise missing_file(path)
    try:
        file = open_for_reading(path)
    except OSError:
        raise InputError(
            f"{path} is truncated, or no HDF5 file. Name one that distpr wrote."
        ) from None
    version = file.attrs.get("format_version")
    if version is None or version > newest:
        file.close()
        raise InputError(
            f"{path} is not a result. Name a file that `distpr solve` wrote."
            if version is None
            else f"{path} has format version {version}, which is newer than this distpr. Upgrade."
        )
    return file


def read_result(path: str | os.PathLike[str]) -> Result:
    """Read a result from its file, whole.

    Args:
        path: a file that `solve` wrote; or one that `trials` wrote, for its best trial.
    """
    with open_stored_file(Path(path)) as file:
        return result_in(result_group(file))


def read_slabs(path: Path, comm: Communicator) -> Result:
    """The result in a file, with a share of the maps' rows on each rank."""
    with comm.together(), open_stored_file(path) as file:
        group = result_group(file)
        shape = group["field"].shape
        rows = Slabs(comm, shape[0]).mine
        return replace(result_in(group, (as_slice(rows),)), shape=shape, rows=rows)


def result_group(file: h5py.File) -> h5py.Group:
    """The group that holds the result: the file's root, or a study's best trial."""
    group = file.get("best", file)
    if "field" not in group:
        raise InputError(f"{file.filename} holds no result. Name the output of a finished run.")
    return group


def result_in(group: h5py.Group, view: tuple[slice, ...] = ()) -> Result:
    """The result in an open file, with only the part of the maps that `view` selects."""
    names: list[str] = []
    group.visit(names.append)
    names = [name for name in names if not name.startswith(("entry_1", "cxi_version"))]
    datasets = {name: group[name] for name in names if isinstance(group[name], h5py.Dataset)}
    arrays = {name: each[view if name in MAPS else ()] for name, each in datasets.items()}
    stored: dict[str, Any] = {
        name: group.attrs[name] for name in _ATTRIBUTES if name in group.attrs
    }
    plain = {
        name: each.item() if isinstance(each, np.generic) else each for name, each in stored.items()
    }
    shape, notes = arrays["field"].shape, group.attrs["notes"].splitlines()
    return Result(**plain, notes=notes, shape=shape, rows=range(shape[0]), arrays=arrays)


def thinned_view(
    group: h5py.Group | Mapping[str, np.ndarray], most_pixels: int
) -> tuple[slice, ...]:
    """Slices that select the lit part of the maps, at most `most_pixels` across."""
    spans = [range(length) for length in group["field"].shape]
    most_pixels //= 4 if len(spans) == 3 else 1
    if name := next((each for each in ("aperture", "support") if each in group), None):
        step = -(-max(map(len, spans)) // (2 * most_pixels))
        lit = np.nonzero(group[name][(slice(None, None, step),) * len(spans)])
        spans = [
            span[max(0, (each.min() - 2) * step) : (each.max() + 3) * step] if each.size else span
            for span, each in zip(spans, lit, strict=True)
        ]
    step = -(-max(map(len, spans)) // most_pixels)
    return tuple(slice(span.start, span.stop, step) for span in spans)
