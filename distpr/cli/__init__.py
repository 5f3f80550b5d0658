"""The `distpr` command: arguments, progress and exit status. It holds no numerics."""

import atexit
import gc
import os
import sys
import time
from contextlib import nullcontext, redirect_stdout
from pathlib import Path
from typing import NoReturn

import click
import mpi4py

from distpr.call_stack import with_room
from distpr.cli.commands import commands
from distpr.cli.streams import protect_streams
from distpr.errors import InputError, exit_status, explain
from distpr.parallel.signals import listening
from distpr.parallel.world import is_launched, is_spoken_for, world

RESUMABLE = ("solve", "trials")


def main() -> NoReturn:
    """Run the command line, and exit with its status. Only rank 0 prints."""
    protect_streams()
    # The libraries read these when they load, and would each start a thread for every core.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    if not is_launched():  # mpi4py-fft would start MPI, which a lone process does not need.
        mpi4py.rc.initialize = False
    # The libraries make a million lasting objects. Searching those for cycles, while they load and
    # again at exit, would take a third of a small job's time.
    gc.set_threshold(300_000)
    atexit.register(gc.freeze)
    try:
        with_room(lambda: _run(sys.argv[1:] or ["--help"]))
    except (Exception, KeyboardInterrupt) as error:
        if is_spoken_for():
            time.sleep(0.5)  # A launcher kills all ranks when one fails: let rank 0 speak first.
        else:
            print(f"distpr: {explain(error)}", file=sys.stderr, flush=True)
        sys.exit(exit_status(error))
    sys.exit(0)


def _run(arguments: list[str]) -> None:
    """Join the other ranks, if they were all given this command, and run it."""
    # A command that can be resumed listens from the start, so that an early signal also counts.
    with listening() if arguments[0] in RESUMABLE else nullcontext():
        if world() is not None:
            from distpr.parallel.agreement import require_same_command
            from distpr.parallel.failure import job

            with job() as ranks:
                require_same_command(ranks, arguments)
        with (
            Path(os.devnull).open("w") as nowhere,
            redirect_stdout(nowhere if is_spoken_for() else sys.stdout),
        ):
            _dispatch(arguments)


def _dispatch(arguments: list[str]) -> None:
    """Run a subcommand, and turn Click's errors into distpr's own."""
    try:
        commands.main(arguments, prog_name="distpr", standalone_mode=False)
    except click.UsageError as error:
        command = error.ctx.command_path if error.ctx else "distpr"
        raise InputError(f"{error.format_message()} See `{command} --help`.") from None
    except click.Abort:
        raise KeyboardInterrupt from None
