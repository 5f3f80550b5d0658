"""FFTW plans from pyFFTW, whose wheel brings its own FFTW."""

from collections.abc import Callable

import numpy as np
import pyfftw

from distpr.precision import DOUBLE, Precision

NAME = "pyfftw"


def plan(
    source: np.ndarray, target: np.ndarray, axes: tuple[int, ...], *, backward: bool, measure: bool
) -> Callable[[], object]:
    direction = "FFTW_BACKWARD" if backward else "FFTW_FORWARD"
    effort = "FFTW_MEASURE" if measure else "FFTW_ESTIMATE"
    return pyfftw.FFTW(source, target, axes=axes, direction=direction, flags=(effort,)).execute


def export_wisdom(precision: Precision) -> bytes:
    return pyfftw.export_wisdom()[0 if precision == DOUBLE else 1]


def import_wisdom(precision: Precision, wisdom: bytes) -> None:
    pyfftw.import_wisdom((wisdom, b"", b"") if precision == DOUBLE else (b"", wisdom, b""))


def forget_wisdom() -> None:
    pyfftw.forget_wisdom()
