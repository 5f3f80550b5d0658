"""mpi4py-fft's `DistArray`, as an input and as an output, with no gather."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import permutations
from typing import TYPE_CHECKING, Any

import numpy as np

from distpr.errors import InputError
from distpr.parallel.communicator import Communicator
from distpr.parallel.slabs import Slabs, as_slice, overlap, take_rows

if TYPE_CHECKING:
    from mpi4py import MPI


def is_distarray(array: object) -> bool:
    """Whether this is a `DistArray`, found without importing mpi4py-fft."""
    return "mpi4py_fft" in sys.modules and isinstance(array, sys.modules["mpi4py_fft"].DistArray)


class RemoteReader:
    """Reads any rows of a `DistArray` from the ranks that hold them, by one-sided MPI.

    So one rank can read without the others' help, as from a file, and none holds the whole array.
    """

    def __init__(self, array: Any, name: str) -> None:
        self._axes = _axes_of(array)
        place = _place_of(array)
        axes = self._axes or range(len(place))
        self.shape = tuple(array.global_shape[axis] for axis in axes)
        self.dtype, self._name = array.dtype, name
        self._block = np.ascontiguousarray(array.v)
        self._place = [place[axis] for axis in axes]
        self._places: list[list[range]] = []
        self._window: MPI.Win | None = None

    @contextmanager
    def exposed(self, comm: Communicator) -> Iterator[None]:
        """Let every rank read the array while the context lasts. Collective."""
        if set(comm.gather_all(self._axes)) != {self._axes or ()}:
            raise InputError(
                f"{self._name} is a rearranged DistArray, which no longer says where its parts "
                "belong. Copy it into a new DistArray of the shape that you mean."
            )
        self._places = comm.gather_all(self._place)
        held = sum(math.prod(map(len, place)) for place in set(map(tuple, self._places)))
        if held != math.prod(self.shape):
            raise InputError(
                f"Parts of {self._name} lie on ranks that do not take part. Pass the "
                "communicator that the DistArray was made on, as comm=."
            )
        if comm.mpi is not None:
            from mpi4py import MPI

            self._window = MPI.Win.Create(self._block, self.dtype.itemsize, comm=comm.mpi)
            # Freeing is collective, so it waits until a failure is known to have hit all ranks.
            comm.held.callback(self._window.Free)
        try:
            yield
        finally:
            self._places, self._window = [], None

    def __call__(self, index: tuple[Any, ...]) -> np.ndarray:
        """Return the rows `[row, x]` of one plane. Implements `schema.stacks.Reader`."""
        if not self._places:
            raise InputError(f"{self._name} is a DistArray, which only solve and trials can read.")
        *planes, wanted = index
        rows = range(self.shape[-2])[wanted]
        values = np.empty((len(rows), self.shape[-1]), self.dtype)
        for rank, (*held_planes, held_rows, columns) in enumerate(self._places):
            common = overlap(rows, held_rows)
            if common and _holds_plane(held_planes, planes):
                place = self._places[rank]
                corner = [
                    n - span.start for n, span in zip((*planes, common.start), place, strict=False)
                ]
                first = np.ravel_multi_index((*corner, 0), [len(span) for span in place])
                part = self._fetch(rank, int(first), len(common) * len(columns))
                target = as_slice(common, rows.start), as_slice(columns)
                values[target] = part.reshape(len(common), -1)
        return values

    def _fetch(self, rank: int, first: int, count: int) -> np.ndarray:
        """Return `count` elements of a rank's flattened block, from the index `first`."""
        if self._window is None or self._places[rank] == self._place:
            return self._block.ravel()[first : first + count]
        from mpi4py import MPI

        part = np.empty(count, self.dtype)
        self._window.Lock(rank, MPI.LOCK_SHARED)
        self._window.Get([part, MPI.BYTE], rank, (first, part.nbytes, MPI.BYTE))
        self._window.Unlock(rank)
        return part


def _place_of(array: Any) -> list[range]:
    """Return the indices along each axis that the distribution gives to this rank."""
    pairs = zip(array.pencil.substart, array.pencil.subshape, strict=True)
    components = [range(length) for length in array.shape[: array.rank]]
    return components + [range(start, start + length) for start, length in pairs]


def _axes_of(array: Any) -> tuple[int, ...] | None:
    """Return which axis of its distribution each axis of an array is, or None if that is lost.

    A view such as `array.T` keeps the distribution of the original, whose axes lie in memory in
    their order.
    """
    held = tuple(map(len, _place_of(array)))
    orders = permutations(range(len(held)))
    fitting = [axes for axes in orders if array.shape == tuple(held[axis] for axis in axes)]
    views = [axes for axes in fitting if array.v.transpose(np.argsort(axes)).flags.c_contiguous]
    plain = tuple(range(len(held)))
    if plain in fitting and (array.flags.owndata or not views):  # A copy in Fortran's order.
        return plain
    if array.rank:  # A tensor's components could be mistaken for any other axis.
        return plain if plain in views else None
    return views[0] if views else None


def _holds_plane(held: list[range], plane: list[int]) -> bool:
    return all(n in span for n, span in zip(plane, held, strict=True))


def as_distarray(
    slab: np.ndarray, rows: range, shape: tuple[int, ...], mpi: MPI.Intracomm | None
) -> Any:
    """From each rank's rows of an array, a `DistArray` that is split along its first axis."""
    try:
        from mpi4py import MPI
        from mpi4py_fft import DistArray
        from mpi4py_fft.pencil import Subcomm
    except (ImportError, RuntimeError):
        raise InputError(
            "A DistArray needs mpi4py-fft. Install distpr's `cluster` extra."
        ) from None
    mpi = mpi or MPI.COMM_WORLD
    if mpi.size > shape[0]:
        raise InputError(f"A DistArray of {shape[0]} rows cannot be split over {mpi.size} ranks.")
    grid = Subcomm(mpi, [0] + [1] * (len(shape) - 1), reorder=False)
    array = DistArray(shape, subcomm=grid, dtype=slab.dtype, alignment=len(shape) - 1)
    comm = Communicator(mpi.Dup())
    held = Slabs(comm, shape[0], given_spans=tuple(comm.gather_all(rows)))
    wanted = Slabs(comm, shape[0])
    every_rank_holds_all = all(len(span) == shape[0] for span in held.spans)
    if every_rank_holds_all:
        array[...] = slab[as_slice(wanted.mine)]
    else:
        flat = slab.reshape(len(slab), math.prod(shape[1:]))
        array[...] = take_rows(flat, held, wanted.spans).reshape(array.shape)
    comm.free()
    return array
