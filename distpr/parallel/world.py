"""Finding the ranks that this process was launched with."""

from __future__ import annotations

import os
import stat
import sys
from contextlib import suppress
from types import ModuleType
from typing import TYPE_CHECKING

from distpr.errors import InputError

if TYPE_CHECKING:
    from mpi4py import MPI

# The innermost launcher comes first: mpiexec inside a Slurm step inherits Slurm's variables.
SIZE_VARIABLES = (
    "OMPI_COMM_WORLD_SIZE",
    "PMI_SIZE",
    "MV2_COMM_WORLD_SIZE",
    "SLURM_STEP_NUM_TASKS",
)
RANK_VARIABLES = (
    "OMPI_COMM_WORLD_RANK",
    "PMI_RANK",
    "PMIX_RANK",
    "MV2_COMM_WORLD_RANK",
    "PALS_RANKID",
    "ALPS_APP_PE",
)
MPIEXEC_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS", "MV2_COMM_WORLD_SIZE")
"""Set by an `mpiexec`, but not by `srun`."""
HOW_TO_RUN_ALONE = (
    "If this is a task of its own that only inherits a launcher's variables, set DISTPR_ALONE=1."
)


def runs_alone() -> bool:
    """Whether this process is no rank of the job that a launcher's variables describe."""
    return is_farmed_out() or _is_typed_in_a_slurm_shell()


def is_farmed_out() -> bool:
    """Whether the user has said that each launched process has work of its own."""
    return os.environ.get("DISTPR_ALONE", "").lower() not in ("", "0", "no", "false")


def _is_typed_in_a_slurm_shell() -> bool:
    """Whether a user started this from the shell of `srun --pty`, whose variables it inherits.

    A task that `srun` starts is the process that Slurm names, or else has no terminal.
    """
    if "SLURM_PTY_PORT" not in os.environ or any(each in os.environ for each in MPIEXEC_VARIABLES):
        return False
    return os.environ.get("SLURM_TASK_PID") != str(os.getpid()) and _has_terminal()


def _has_terminal() -> bool:
    try:
        os.close(os.open(os.ctermid(), os.O_RDONLY))
    except OSError:
        return False
    return True


def _first_set(names: tuple[str, ...]) -> int | None:
    """Return the number in the first of these environment variables that holds one.

    For a process that runs alone they describe some other, so none counts.
    """
    if runs_alone():
        return None
    values = (os.environ.get(name, "") for name in names)
    return next((int(value) for value in values if value.isdigit()), None)


def launched_size() -> int | None:
    """How many processes the launcher says that it started."""
    return _first_set(SIZE_VARIABLES)


def is_launched() -> bool:
    """Whether a launcher has started this process as one of several."""
    expected = launched_size()
    return _first_set(RANK_VARIABLES) is not None if expected is None else expected > 1


def _has_started_mpi() -> bool:
    return "mpi4py.MPI" in sys.modules and sys.modules["mpi4py.MPI"].Is_initialized()


def is_root() -> bool:
    """Whether this process is rank 0, or alone: the one on which a script prints and draws."""
    mpi = world()
    return mpi is None or mpi.rank == 0


def start_mpi() -> ModuleType | None:
    """mpi4py's MPI module, or None on a machine with no MPI library."""
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        return None
    return MPI


def library_name(mpi: ModuleType) -> str:
    """Return the MPI library's name and version, in a few words."""
    first_line = mpi.Get_library_version().splitlines()[0]
    return " ".join(first_line.split(",")[0].replace("Version:", "").strip("\0").split())


def _require_a_line_to_the_launcher() -> None:
    """Refuse to start MPI where it would end the process, since its socket was not inherited."""
    if (descriptor := _first_set(("PMI_FD",))) is None:
        return
    with suppress(OSError):
        if stat.S_ISSOCK(os.fstat(descriptor).st_mode):
            return
    raise InputError(
        "This process has a launcher's variables, but not its connection, PMI_FD. Let the launcher "
        f"start distpr itself, or through a script that keeps files open. {HOW_TO_RUN_ALONE}"
    )


def is_spoken_for() -> bool:
    """Whether another process, rank 0 of a job that has really formed, speaks for this one."""
    return not runs_alone() and _has_started_mpi() and sys.modules["mpi4py.MPI"].COMM_WORLD.rank > 0


def world() -> MPI.Intracomm | None:
    """All launched ranks, or None for a lone process, which then needs no MPI."""
    expected = launched_size()
    if runs_alone() or not (is_launched() or _has_started_mpi()):
        return None
    if not _has_started_mpi():
        _require_a_line_to_the_launcher()
    mpi = start_mpi()
    if mpi is None:
        raise InputError(
            "distpr was launched on several processes, but mpi4py finds no MPI library. Load "
            "your site's MPI module, or install distpr's `mpich` extra and use its mpiexec. "
            + HOW_TO_RUN_ALONE
        )
    if mpi.COMM_WORLD.size == 1 and (expected or 1) > 1:
        raise InputError(
            f"The launcher started {expected} processes, but each thinks that it is alone: the "
            f"launcher does not match the MPI library, {library_name(mpi)}. Use the mpiexec that "
            f"came with that library, or give srun the matching --mpi option. {HOW_TO_RUN_ALONE}"
        )
    return mpi.COMM_WORLD
