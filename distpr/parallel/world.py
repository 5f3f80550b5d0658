"""Finding the ranks that this process was launched with."""

from __future__ import annotations

import os
import sys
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


def is_typed_in_a_slurm_shell() -> bool:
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

    In Slurm's interactive shell they describe that shell and not this process, so none counts.
    """
    if is_typed_in_a_slurm_shell():
        return None
    values = (os.environ.get(name, "") for name in names)
    return next((int(value) for value in values if value.isdigit()), None)


def launched_size() -> int | None:
    """How many processes the launcher says that it started."""
    return _first_set(SIZE_VARIABLES)


def launched_rank() -> int:
    """This process's number according to the launcher, known even where MPI does not start."""
    return _first_set((*RANK_VARIABLES, "SLURM_PROCID")) or 0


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


def world() -> MPI.Intracomm | None:
    """All launched ranks, or None for a lone process, which then needs no MPI."""
    expected = launched_size()
    if not is_launched() and not _has_started_mpi():
        return None
    mpi = start_mpi()
    if mpi is None:
        raise InputError(
            "distpr was launched on several processes, but mpi4py finds no MPI library. Load "
            "your site's MPI module, or install distpr's `mpich` extra and use its mpiexec."
        )
    if mpi.COMM_WORLD.size == 1 and (expected or 1) > 1:
        raise InputError(
            f"The launcher started {expected} processes, but each thinks that it is alone: the "
            f"launcher does not match the MPI library, {library_name(mpi)}. Use the mpiexec that "
            "came with that library, or give srun the matching --mpi option."
        )
    return mpi.COMM_WORLD
