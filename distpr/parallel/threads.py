"""Threads within a rank: how many it may use, and keeping the libraries from adding their own."""

import os
import socket
from contextlib import AbstractContextManager

from distpr.parallel.communicator import Communicator
from distpr.parallel.control_groups import cpu_quota
from distpr.parallel.world import world

MOST_THREADS = 8
"""Threads take turns in the interpreter between blocks, so many cores are better used by ranks."""
LIMIT_VARIABLES = ("OMP_NUM_THREADS", "SLURM_CPUS_PER_TASK")


def one_library_thread() -> AbstractContextManager[object]:
    """Ranks and the pipeline's own threads already fill the cores."""
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1)


def usable_threads(comm: Communicator) -> int:
    """This rank's share of its cores. A part of a job cannot see the rest, and takes one."""
    if (everyone := world()) is not None and everyone.size > comm.size:
        return 1
    host, cores = socket.gethostname(), _cores()
    neighbours = [theirs for place, theirs in comm.gather_all((host, cores)) if place == host]
    shares = (
        len(cores) / sum(bool(cores & each) for each in neighbours),
        cpu_quota() / len(neighbours),
    )
    texts = (os.environ.get(name, "") for name in LIMIT_VARIABLES)
    limits = (int(text) for text in texts if text.isdecimal())
    return min(comm.gather_all(max(1, int(min(*shares, *limits, MOST_THREADS)))))


def host_cores() -> int:
    """Those that a job could get here, even where a launcher has bound this rank to one."""
    import psutil

    return max(1, int(min(psutil.cpu_count(logical=False) or len(_cores()), cpu_quota())))


def _cores() -> set[int]:
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))
