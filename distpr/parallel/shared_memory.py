"""An array that all the ranks of one host hold in common.

MPI's own shared windows must be freed by all ranks at once, and where the memory runs out they end
in a bus error. This one goes with its last reference, and says beforehand if there is no room.
"""

import mmap
import os
import socket
import uuid
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from distpr.parallel.communicator import Communicator

FOLDER = Path("/dev/shm")
"""Where Linux keeps files in memory. A container often allows only 64 MiB there."""
MOST_TAKEN = 0.5
"""The share of the folder's free room that an array may take. The MPI library needs some too."""


def shared_zeros(comm: Communicator, length: int, dtype: np.dtype, own: range) -> np.ndarray | None:
    """Return a flat array of zeros that all ranks share, or None if they cannot. Collective.

    Each rank reserves the elements that it `own`s, so that those lie in the memory nearest to it.
    """
    if len(set(comm.gather_all(socket.gethostname()))) > 1 or not hasattr(os, "posix_fallocate"):
        return None
    size, itemsize = length * dtype.itemsize, dtype.itemsize
    try:
        with ExitStack() as held:
            descriptor = _nameless_file(comm, size, held)
            with comm.together():
                os.posix_fallocate(descriptor, own.start * itemsize, len(own) * itemsize)
                memory = mmap.mmap(descriptor, size)
    except OSError:
        return None
    return np.frombuffer(memory, dtype)


def _nameless_file(comm: Communicator, size: int, held: ExitStack) -> int:
    """Open one new file on every rank, and return its descriptor, which `held` closes.

    It loses its name before it takes any memory, so a job that is killed leaves none taken.
    """
    path = FOLDER / comm.broadcast(f"distpr-{uuid.uuid4().hex}")

    def create() -> None:
        room = os.statvfs(FOLDER)
        if size > MOST_TAKEN * room.f_bavail * room.f_frsize:
            raise OSError(f"{FOLDER} is too small")
        path.touch(0o600, exist_ok=False)
        os.truncate(path, size)

    try:
        comm.on_root(create)
        with comm.together():
            descriptor = os.open(path, os.O_RDWR)
            held.callback(os.close, descriptor)
    finally:
        path.unlink(missing_ok=True)
    return descriptor
