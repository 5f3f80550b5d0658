"""The libraries that supply FFTW plans."""

from collections.abc import Callable
from importlib import import_module
from typing import Protocol, cast

import numpy as np

from distpr.errors import InputError
from distpr.parallel.communicator import Communicator
from distpr.precision import Precision

BACKENDS = {
    "mpi4py-fft": "distpr.transform.backend_mpi4py_fft",
    "pyfftw": "distpr.transform.backend_pyfftw",
}
"""In order of preference."""


class Backend(Protocol):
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
        """An unscaled transform. It keeps its input, unless the target is real."""

    def export_wisdom(self, precision: Precision) -> bytes: ...

    def import_wisdom(self, precision: Precision, wisdom: bytes) -> None: ...

    def forget_wisdom(self) -> None: ...


def try_backend(name: str) -> Backend | None:
    try:
        return cast(Backend, import_module(BACKENDS[name]))
    except (ImportError, RuntimeError):  # mpi4py raises the latter where there is no MPI library.
        return None


def choose_backend(comm: Communicator, name: str) -> Backend:
    """The named back end, or for "auto" the best that every rank has."""
    for candidate in BACKENDS if name == "auto" else [name]:
        backend = try_backend(candidate)
        if all(comm.gather_all(backend is not None)) and backend is not None:
            return backend
    raise InputError(
        f"The back end '{name}' cannot be loaded. mpi4py-fft needs an MPI library and distpr's "
        "`cluster` extra, which builds against FFTW's headers; --backend pyfftw needs neither."
    )
