"""What is worth remembering of a machine: FFTW's wisdom, and the winners of timing races.

The cache is a convenience. If it is damaged or cannot be written, that costs only time.
"""

import os
import platform
import time
import uuid
import zlib
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path

from distpr.parallel.communicator import Communicator

ROUNDS = 5
"""The timings of a contestant. The least counts, since a disturbance only slows a round."""

Timed = Callable[[], object]


def cache_folder() -> Path:
    """Return the cache's folder: DISTPR_CACHE, or else `distpr` in the user's cache.

    Raises:
        FileNotFoundError: for a user who has no home folder, as in many containers.
    """
    if chosen := os.environ.get("DISTPR_CACHE"):
        return Path(chosen)
    try:
        return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "distpr"
    except RuntimeError:
        raise FileNotFoundError("this user has no home folder") from None


def _path(name: str, suffix: str) -> Path:
    """Return an entry's file. Each kind of node that shares a home folder has its own."""
    from llvmlite.binding import get_host_cpu_name

    processor = zlib.crc32(f"{platform.machine()} {get_host_cpu_name()}".encode())
    return cache_folder() / f"{name}-{processor:08x}{suffix}"


def read_cached(name: str, suffix: str) -> bytes:
    """Return an entry's content, which is empty if there is none."""
    try:
        return _path(name, suffix).read_bytes()
    except OSError:
        return b""


def write_cached(name: str, suffix: str, content: bytes) -> None:
    """Store an entry by an atomic rename, or do nothing if it cannot be written."""
    with suppress(OSError):
        path = _path(name, suffix)
        draft = path.with_suffix(f".{uuid.uuid4().hex}")
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_bytes(content)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def least_time(comm: Communicator, task: Timed, rounds: int = ROUNDS) -> float:
    """Return a task's best time in seconds, taking each round's slowest rank. Collective.

    One further round comes first, to warm up.
    """
    times = []
    for _ in range(1 + rounds):
        comm.barrier()
        began = time.perf_counter()
        task()
        times.append(time.perf_counter() - began)
    return min(map(max, zip(*comm.gather_all(times), strict=True)))


def fastest(
    comm: Communicator, race: str, handicaps: Mapping[str, float], prepare: Callable[[str], Timed]
) -> str:
    """The winner of a race, which is run only if the cache does not know it. Collective.

    Each contestant's time is multiplied by its handicap. `prepare` makes its task from its name.
    """
    winner = comm.on_root(lambda: read_cached(race, ".choice").decode(errors="replace"))
    if winner not in handicaps:
        times = {
            name: factor * least_time(comm, prepare(name)) for name, factor in handicaps.items()
        }
        winner = min(times, key=times.__getitem__)
        comm.on_root(lambda: write_cached(race, ".choice", winner.encode()))
    return winner
