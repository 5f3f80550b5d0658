"""Holding a problem's arrays ready to be read, for as long as a job lasts."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from distpr.parallel.communicator import Communicator
from distpr.readers.formats.hdf5_files import keeping_files_open
from distpr.schema.keys import Keys
from distpr.schema.request import require_one_job
from distpr.schema.stacks import Stack


@contextmanager
def inputs_open(comm: Communicator, *keys: Keys, **arguments: Any) -> Iterator[None]:
    """Keep the input files open, and let every rank reach all of a `DistArray`. Collective.

    The keys, and any further `arguments` of the call, must be the same on all ranks.
    """
    stacks = [value for each in keys for _, value in each if isinstance(value, Stack)]
    with keeping_files_open(), ExitStack() as held:
        require_one_job(comm, *keys, **arguments)
        for remote in dict.fromkeys(stack.remote for stack in stacks if stack.remote):
            held.enter_context(remote.exposed(comm))
        yield
