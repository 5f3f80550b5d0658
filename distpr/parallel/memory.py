"""Checking that a job fits in memory before anything is allocated."""

import socket
from collections import Counter

from distpr.errors import InputError
from distpr.parallel.communicator import Communicator
from distpr.parallel.control_groups import memory_limit

GIB = 1 << 30


def available_bytes() -> int:
    """What this host can still give, within the limit of a batch job or a container."""
    import psutil

    return int(min(psutil.virtual_memory().available, memory_limit()))


def bytes_per_rank(comm: Communicator) -> float:
    """The memory that every rank can count on, where each host's ranks share equally."""
    hosts = comm.gather_all((socket.gethostname(), available_bytes()))
    ranks = Counter(host for host, _ in hosts)
    return min(available / ranks[host] for host, available in hosts)


def require_memory(comm: Communicator, total_bytes: float, what: str) -> None:
    """Refuse a job whose arrays, spread evenly over the ranks, exceed the memory."""
    available = bytes_per_rank(comm) * comm.size
    if total_bytes > available:
        raise InputError(
            f"{what} needs about {total_bytes / GIB:,.1f} GiB of memory, and "
            f"{available / GIB:,.1f} GiB is available. Run on more nodes, use a smaller grid, "
            "or pass --precision single."
        )
