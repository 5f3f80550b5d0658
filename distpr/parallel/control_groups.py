"""The limits that Linux's control groups set: those of a container, or of a scheduler's job."""

import math
from contextlib import suppress
from pathlib import Path

MEMBERSHIP, ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def memory_limit() -> float:
    """Return this process's limit on memory in bytes, which is infinite if there is none."""
    limits = _numbers("", "memory.max") + _numbers("memory", "memory.limit_in_bytes")
    return min((limit for (limit,) in limits), default=math.inf)


def cpu_quota() -> float:
    """The cores' worth of time that is allowed, whatever number of them shows."""
    quotas = _numbers("", "cpu.max") + _numbers("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")
    return min((allowed / period for allowed, period in quotas if allowed > 0), default=math.inf)


def _numbers(controller: str, *names: str) -> list[list[int]]:
    """Return the numbers in these files, for this process's group and each one above it.

    Groups that state no numbers are left out. Version 2 has one tree, whose controller has no name.
    """
    found = []
    for line in MEMBERSHIP.read_text().splitlines() if MEMBERSHIP.exists() else []:
        _, controllers, name = line.split(":", 2)
        group = Path(name.lstrip("/"))
        if controller not in controllers.split(","):
            continue
        for folder in (group, *group.parents):
            with suppress(OSError, ValueError):
                texts = ((ROOT / controller / folder / each).read_text() for each in names)
                found.append([int(word) for text in texts for word in text.split()])
    return found
