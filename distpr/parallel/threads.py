"""Threads within a rank: how many it may use, and keeping the libraries from adding their own."""

import os
import socket
from contextlib import AbstractContextManager

from distpr.parallel.communicator import Communicator
from distpr.parallel.control_groups import cpu_quota
from distpr.parallel.world import is_farmed_out, world

MOST_THREADS = 8
"""The default's limit for one rank. Threads take turns in the interpreter between blocks, so many
cores are better used by ranks."""
LIMIT_VARIABLES = ("OMP_NUM_THREADS", "SLURM_CPUS_PER_TASK")


def one_library_thread() -> AbstractContextManager[object]:
    """Return a context in which BLAS and the like use one thread.

    Ranks and the pipeline's own threads already fill the cores.
    """
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1)


def usable_threads(comm: Communicator) -> int:
    """Return how many threads each rank may use: the least share of cores that any has.

    A part of a job, or of a task farm, cannot see what the rest uses, and takes one. Collective.
    """
    if is_farmed_out():
        return 1
    if (everyone := world()) is not None and everyone.size > comm.size:
        return 1
    host, cores = socket.gethostname(), _cores()
    neighbours = [theirs for place, theirs in comm.gather_all((host, cores)) if place == host]
    ranks_on_these_cores = sum(bool(cores & each) for each in neighbours)
    shares = len(cores) / ranks_on_these_cores, cpu_quota() / len(neighbours)
    texts = (os.environ.get(name, "") for name in LIMIT_VARIABLES)
    limits = (int(text) for text in texts if text.isdecimal())
    return min(comm.gather_all(max(1, int(min(*shares, *limits, MOST_THREADS)))))


def host_cores() -> int:
    """Return the cores that a job could get here, even if a launcher has bound this rank to one."""
    import psutil

    return max(1, int(min(psutil.cpu_count(logical=False) or len(_cores()), cpu_quota())))


def _cores() -> set[int]:
    """Return the numbers of the logical cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))
