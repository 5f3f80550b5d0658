"""The libraries that supply FFT plans, and the choice among them."""

from collections.abc import Callable
from importlib import import_module
from typing import Protocol, cast

import numpy as np

from distpr.errors import InputError
from distpr.parallel.communicator import Communicator
from distpr.parallel.world import runs_alone
from distpr.precision import DOUBLE, Precision
from distpr.transform.buffers import aligned_zeros
from distpr.transform.caches import Timed, fastest

BACKENDS = {
    "mpi4py-fft": "distpr.transform.backend_mpi4py_fft",
    "pyfftw": "distpr.transform.backend_pyfftw",
    "mkl": "distpr.transform.backend_mkl",
}
NEEDS = {
    "mpi4py-fft": "an MPI library and distpr's `cluster` extra, which needs FFTW's headers",
    "pyfftw": "the pyFFTW wheel",
    "mkl": "Linux on x86-64, and distpr's `mkl` extra or an MKL in MKLROOT",
}
RACE_BLOCK = (16, 1024)
"""The shape `[line, sample]` on which the back ends are timed: a usual block."""
RACE_REPEATS = 20
"""The transforms in one timing, since a single one is too brief to time well."""
CLEAR_LEAD = 1.1
"""How much faster MKL must be, so that noise in the timing does not decide."""


class Backend(Protocol):
    """A module that plans FFTs. Wisdom is FFTW's record of the plans that it has measured."""

    NAME: str

    def plan(
        self,
        source: np.ndarray,
        target: np.ndarray,
        axes: tuple[int, ...],
        *,
        backward: bool,
        measure: bool,
    ) -> Callable[[], object]:
        """Return a function that transforms `source` into `target` along `axes`, unscaled.

        It keeps its input, unless the target is real. Planning may overwrite both arrays.
        """

    def export_wisdom(self, precision: Precision) -> bytes: ...

    def import_wisdom(self, precision: Precision, wisdom: bytes) -> None: ...

    def forget_wisdom(self) -> None: ...


def try_backend(name: str) -> Backend | None:
    """Import a back end on this rank, or return None if that fails."""
    try:
        return cast(Backend, import_module(BACKENDS[name]))
    except (
        Exception
    ):  # A library that is absent, broken or built for another NumPy raises anything.
        return None


def on_all_ranks(comm: Communicator, name: str) -> Backend | None:
    """Return a back end if every rank can import it, and else None. Collective."""
    backend = try_backend(name)
    return backend if all(comm.gather_all(backend is not None)) else None


def choose_backend(
    comm: Communicator, name: str, precision: Precision = DOUBLE, *, reproducible: bool = False
) -> Backend:
    """The named back end. For "auto" it is FFTW, or MKL where that is there and measures faster.

    A `reproducible` run must not depend on a timing, and keeps to FFTW.
    """
    if name != "auto":
        if (backend := on_all_ranks(comm, name)) is None:
            raise InputError(
                f"The back end '{name}' cannot be loaded. It needs {NEEDS[name]}. "
                "Install that, or leave --backend out."
            )
        return backend
    # Importing mpi4py-fft may start MPI, which would wait for the launcher's other tasks.
    may_start_mpi = comm.size > 1 or not runs_alone()
    from_mpi4py_fft = on_all_ranks(comm, "mpi4py-fft") if may_start_mpi else None
    fftw = from_mpi4py_fft or choose_backend(comm, "pyfftw")
    if reproducible or (mkl := on_all_ranks(comm, "mkl")) is None:
        return fftw
    rivals = {fftw.NAME: fftw, mkl.NAME: mkl}

    def prepare(name: str) -> Timed:
        source, target = (aligned_zeros(RACE_BLOCK, precision.complex) for _ in range(2))
        transform = rivals[name].plan(source, target, (1,), backward=False, measure=True)
        return lambda: [transform() for _ in range(RACE_REPEATS)]

    race = f"mkl-or-{fftw.NAME}-{precision.name}"
    return rivals[fastest(comm, race, {fftw.NAME: 1.0, mkl.NAME: CLEAR_LEAD}, prepare)]
