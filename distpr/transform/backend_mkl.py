"""Plans from Intel's oneMKL, through its C interface for Fourier transforms, DFTI."""

import ctypes
import os
import site
import sys
import weakref
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np

from distpr.precision import Precision

NAME = "mkl"

# The values of mkl_dfti.h.
NUMBER_OF_TRANSFORMS, CONJUGATE_EVEN_STORAGE, PLACEMENT = 7, 10, 11
INPUT_STRIDES, OUTPUT_STRIDES, INPUT_DISTANCE, OUTPUT_DISTANCE, THREAD_LIMIT = 12, 13, 14, 15, 27
COMPLEX, REAL, SINGLE, DOUBLE, COMPLEX_COMPLEX, NOT_IN_PLACE = 32, 33, 35, 36, 39, 44


def _library_folder() -> Path:
    """Return MKL's folder: where pip and conda put it, or else under a module's MKLROOT."""
    for root in filter(None, [sys.prefix, site.USER_BASE, os.environ.get("MKLROOT")]):
        for folder in (Path(root, "lib"), Path(root, "lib", "intel64")):
            if any(folder.glob("libmkl_core.so*")):
                return folder
    raise ImportError("there is no libmkl_core")


def _load_library() -> int:
    """Load MKL's three layers, unless the program has its all-in-one library already.

    That one makes MKL's imitation of FFTW global, which breaks a real FFTW that is loaded later.
    The layers need each other's symbols, so they are bound lazily, which ctypes cannot do.
    Returns the handle from `dlopen`.
    """
    folder, dlopen = _library_folder(), ctypes.CDLL(None).dlopen
    dlopen.restype = ctypes.c_void_p

    def load(layer: str, mode: int) -> int | None:
        paths = sorted(folder.glob(f"libmkl_{layer}.so*"))
        return dlopen(os.fsencode(paths[-1]), os.RTLD_LAZY | mode) if paths else None

    library = load("rt", os.RTLD_NOLOAD)
    if library is None and load("core", os.RTLD_GLOBAL) and load("sequential", os.RTLD_GLOBAL):
        library = load("intel_lp64", os.RTLD_LOCAL)
    if library is None:
        raise ImportError(f"the MKL in {folder} cannot be loaded")
    return library


_mkl = _load_library()


@cache
def _function(name: str) -> Callable[..., int]:
    """Look up a function of MKL's. `CDLL(handle=)` would not do: some Pythons ignore the handle."""
    dlsym = ctypes.CDLL(None).dlsym
    dlsym.restype = ctypes.c_void_p
    if (address := dlsym(ctypes.c_void_p(_mkl), name.encode())) is None:
        raise ImportError(f"this MKL has no {name}")
    return ctypes.CFUNCTYPE(ctypes.c_int)(address)


def _call(name: str, *arguments: object) -> None:
    if status := _function(name)(*arguments):
        raise RuntimeError(f"MKL's {name} failed with status {status}. Try --backend pyfftw")


def _longs(values: list[int]) -> ctypes.Array:
    return (ctypes.c_long * len(values))(*values)


def plan(
    source: np.ndarray, target: np.ndarray, axes: tuple[int, ...], *, backward: bool, measure: bool
) -> Callable[[], object]:
    """Plan the transform of a 2-D block. MKL has fixed rules, so there is nothing to `measure`."""
    signal = target if backward else source
    handle, lengths = ctypes.c_void_p(), [signal.shape[axis] for axis in axes]
    _call(
        "DftiCreateDescriptor",
        ctypes.byref(handle),
        SINGLE if signal.real.itemsize == 4 else DOUBLE,
        COMPLEX if signal.dtype.kind == "c" else REAL,
        ctypes.c_long(len(axes)),
        ctypes.c_long(lengths[0]) if len(axes) == 1 else _longs(lengths),
    )
    options: dict[int, object] = {PLACEMENT: NOT_IN_PLACE, THREAD_LIMIT: ctypes.c_long(1)}
    if signal.dtype.kind != "c":
        options[CONJUGATE_EVEN_STORAGE] = COMPLEX_COMPLEX
    for array, strides, distance in (
        (source, INPUT_STRIDES, INPUT_DISTANCE),
        (target, OUTPUT_STRIDES, OUTPUT_DISTANCE),
    ):
        steps = [each // array.itemsize for each in array.strides]
        options[strides] = _longs([0, *(steps[axis] for axis in axes)])
        if len(axes) == 1:
            options[distance] = ctypes.c_long(steps[1 - axes[0]])
            options[NUMBER_OF_TRANSFORMS] = ctypes.c_long(array.shape[1 - axes[0]])
    for option, value in options.items():
        _call("DftiSetValue", handle, option, value)
    _call("DftiCommitDescriptor", handle)

    compute = _function("DftiComputeBackward" if backward else "DftiComputeForward")
    execute = partial(
        compute, handle, *(a.ctypes.data_as(ctypes.c_void_p) for a in (source, target))
    )
    weakref.finalize(execute, _function("DftiFreeDescriptor"), ctypes.byref(handle))
    return execute


def export_wisdom(precision: Precision) -> bytes:
    return b""


def import_wisdom(precision: Precision, wisdom: bytes) -> None:
    pass


def forget_wisdom() -> None:
    pass


# An MKL that loads but cannot plan must fail now, while FFTW can still take its place.
plan(np.zeros((1, 8), complex), np.zeros((1, 8), complex), (1,), backward=False, measure=False)
