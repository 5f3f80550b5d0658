"""Checking that the ranks are one job, and not several that a launcher has started side by side."""

import os
import shlex
import socket
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from distpr.errors import InputError
from distpr.parallel.communicator import Communicator

SAME_TO_WITHIN = 1e-5
"""Arrays that each rank has computed for itself may differ by the rounding of single precision."""


def require_same_command(comm: Communicator, arguments: Sequence[str]) -> None:
    """Refuse to go on unless all ranks were given the same command line. Collective.

    Hosts may mount a folder in different places, so folders are compared only within one.
    """
    words, host, folder = _without_threads(arguments), socket.gethostname(), _working_folder()
    first_words, first_host, first_folder = comm.broadcast((words, host, folder))
    difference = None
    if words != first_words:
        difference = f"has `{shlex.join(first_words)}`, and rank {comm.rank} `{shlex.join(words)}`"
    elif host == first_host and folder != first_folder:
        difference = f"runs in {first_folder}, and rank {comm.rank} in {folder}"
    with comm.together():
        if difference:
            raise InputError(
                f"The ranks were given different commands: rank 0 {difference}. The processes "
                "of one launcher solve one problem together. To run each alone, as in a task "
                "farm, set DISTPR_ALONE=1."
            )


def _without_threads(arguments: Sequence[str]) -> list[str]:
    """Return the arguments but for `--threads`, which may follow each host's cores."""
    pairs = zip(["", *arguments], arguments, strict=False)
    return [word for before, word in pairs if "--threads" not in (before, word.partition("=")[0])]


def _working_folder() -> str:
    try:
        return os.path.realpath(os.curdir)
    except OSError:  # It has been deleted.
        return ""


def require_same_request(comm: Communicator, request: Mapping[str, Any]) -> None:
    """Refuse to go on unless all ranks were asked the same. Collective.

    The request holds small values under the names that a user knows them by.
    """
    first = comm.broadcast(request)
    names = [name for name in {**first, **request} if _differ(first.get(name), request.get(name))]
    with comm.together():
        if names:
            raise InputError(
                f"The ranks were given different problems: {names[0]} is not the same on rank "
                f"{comm.rank} as on rank 0. They solve one problem together, so give all the same "
                "arrays and settings, and seed any random numbers. To let each solve its own, pass "
                "comm=MPI.COMM_SELF, or set DISTPR_ALONE=1."
            )


def _differ(ours: Any, theirs: Any) -> bool:
    if isinstance(ours, np.ndarray) and isinstance(theirs, np.ndarray):
        margin = SAME_TO_WITHIN * abs(ours).max(initial=0)
        return ours.shape != theirs.shape or bool((abs(ours - theirs) > margin).any())
    return repr(ours) != repr(theirs)
