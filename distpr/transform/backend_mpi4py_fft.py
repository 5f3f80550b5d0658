"""FFTW plans from mpi4py-fft, which is built against the machine's own FFTW."""

from collections.abc import Callable
from contextlib import suppress
from tempfile import NamedTemporaryFile
from types import ModuleType

import numpy as np
from mpi4py_fft import fftw

from distpr.precision import Precision

NAME = "mpi4py-fft"

if not {"F", "D"} <= fftw.fftlib.keys():
    raise ImportError("mpi4py-fft was built without FFTW in both single and double precision")


def plan(
    source: np.ndarray, target: np.ndarray, axes: tuple[int, ...], *, backward: bool, measure: bool
) -> Callable[[], object]:
    direction = fftw.FFTW_BACKWARD if backward else fftw.FFTW_FORWARD
    if source.dtype != target.dtype:
        direction = fftw.C2R if backward else fftw.R2C
    effort = fftw.FFTW_MEASURE if measure else fftw.FFTW_ESTIMATE
    return fftw.get_planned_FFT(source, target, axes=axes, kind=direction, flags=(effort,))


# The first plan registers FFTW's threaded solvers. Until then, it refuses wisdom that knows them.
for _code in "FD":
    plan(np.zeros(2, _code), np.zeros(2, _code), (0,), backward=False, measure=False)


def _library(precision: Precision) -> ModuleType:
    return fftw.fftlib[precision.complex.char]


def export_wisdom(precision: Precision) -> bytes:
    """Return FFTW's wisdom, which mpi4py-fft passes only through files.

    With a full disk it is empty, and each rank plans for itself.
    """
    with suppress(OSError), NamedTemporaryFile() as file:
        _library(precision).export_wisdom(bytearray(file.name, "utf-8"))
        return file.read()
    return b""


def import_wisdom(precision: Precision, wisdom: bytes) -> None:
    with suppress(OSError), NamedTemporaryFile(buffering=0) as file:
        file.write(wisdom)
        _library(precision).import_wisdom(bytearray(file.name, "utf-8"))


def forget_wisdom() -> None:
    fftw.forget_wisdom()
