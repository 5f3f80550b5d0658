"""Checking that a job fits in memory before anything is allocated."""

import os
import socket
from collections import Counter
from pathlib import Path

from distpr.errors import InputError
from distpr.parallel.communicator import Communicator

GIB = 1 << 30


def available_bytes() -> int:
    """What this host can still give, within the limit of a batch job or a container."""
    import psutil

    return min([psutil.virtual_memory().available, *_control_group_limits()])


def _control_group_limits() -> list[int]:
    """The memory limits of this process's Linux control group and of those above it."""
    membership, root = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
    files = []
    for line in membership.read_text().splitlines() if membership.exists() else []:
        _, controller, name = line.split(":", 2)
        if controller in ("", "memory"):
            group = Path(name.lstrip("/"))
            limit = "memory.limit_in_bytes" if controller else "memory.max"
            files += [root / controller / folder / limit for folder in (group, *group.parents)]
    texts = [file.read_text().strip() for file in files if os.access(file, os.R_OK)]
    return [int(text) for text in texts if text.isdigit()]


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
