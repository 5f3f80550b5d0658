"""Writing an HDF5 file from all ranks, in bounded pieces, with h5py's serial driver."""

import io
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from math import prod
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from distpr.parallel.communicator import Communicator
from distpr.parallel.slabs import PIECE_ELEMENTS, as_slice, stream
from distpr.results.atomic import atomically
from distpr.results.names import legible


class _Draft(io.FileIO):
    """A file that hides a failed write from HDF5, and raises the error only on exit.

    HDF5 does not recover from such a failure: it may crash when it closes.
    """

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and self.failure is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0

    def __exit__(self, *details: Any) -> None:
        self.close()
        if self.failure is not None:
            raise self.failure


class SlabFile:
    """An HDF5 file that is being written. Every method is collective, and rank 0 writes.

    After a failure, such as a full disk, rank 0 goes on receiving and discarding, so that no rank
    is left waiting. All of them raise when the file is closed.
    """

    def __init__(
        self, comm: Communicator, opened: tuple[_Draft, h5py.File] | None, is_cxi: bool
    ) -> None:
        self.comm, self._opened, self.is_cxi = comm, opened, is_cxi

    def _attempt(self, action: Callable[[h5py.File], object]) -> None:
        """Act on the file, on rank 0 only and unless a write has failed."""
        if self._opened is not None and self._opened[0].failure is None:
            action(self._opened[1])

    def set_attributes(self, values: Mapping[str, Any], group: str = "/") -> None:
        """Set attributes of a group, which is created if need be."""
        storable = {k: legible(v) if isinstance(v, str) else v for k, v in values.items()}
        self._attempt(lambda file: file.require_group(group).attrs.update(storable))

    def write_table(self, name: str, values: Any) -> None:
        """Write a small array that rank 0 holds whole."""
        self._attempt(lambda file: file.create_dataset(name, data=values))

    def write_link(self, name: str, link: h5py.SoftLink) -> None:
        """Write a link to another place in the file."""
        self._attempt(lambda file: file.__setitem__(name, link))

    def write_series(self, name: str, length: int, parts: Iterable[Sequence[float]]) -> None:
        """Write a long 1-D array from parts that rank 0 produces one after the other."""

        def write(file: h5py.File) -> None:
            dataset, end = file.create_dataset(name, (length,), float), 0
            for part in parts:
                end += len(part)
                dataset[end - len(part) : end] = part

        self._attempt(write)

    def write_rows(
        self, name: str, shape: tuple[int, ...], rows: range, slab: np.ndarray, *plane: int
    ) -> None:
        """Write each rank's rows of an array, or of one plane of a stack.

        Args:
            name: the dataset's path.
            shape: of the whole dataset. Rows that no rank holds read as zero.
            rows: those that this rank holds.
            slab: their values.
            *plane: the plane's index, if the dataset is a stack.
        """
        height, *rest = shape[len(plane) :]
        chunk = [*(1 for _ in plane), height, *rest]
        # HDF5's chunks take whole lines, and up to an eighth of a streamed piece.
        for axis in range(len(plane), len(chunk) - 1):
            chunk[axis] = min(chunk[axis], max(1, PIECE_ELEMENTS // 8 // prod(chunk[axis + 1 :])))

        def write(file: h5py.File, piece: range, values: np.ndarray) -> None:
            dataset = file.require_dataset(name, shape, slab.dtype, chunks=tuple(chunk))
            dataset[(*plane, as_slice(piece))] = values.reshape(-1, *rest)

        for piece, values in stream(self.comm, slab.reshape(len(slab), prod(rest)), rows):
            self._attempt(partial(write, piece=piece, values=values))


@contextmanager
def create_slab_file(path: Path, comm: Communicator, *, overwrite: bool) -> Iterator[SlabFile]:
    """Yield a new file for all ranks to write, which appears at `path` only when complete."""
    with ExitStack() as held:
        opened = None
        with comm.together():
            if comm.is_root:
                place = held.enter_context(atomically(path, overwrite=overwrite))
                draft = held.enter_context(_Draft(place, "w+"))
                opened = draft, held.enter_context(h5py.File(draft, "w"))
        yield SlabFile(comm, opened, path.suffix.lower() == ".cxi")
        with comm.together():
            held.close()
